"""Seeded networks, tasks and jobs to measure with."""

from collections.abc import Iterable, Iterator
from itertools import pairwise, product
from random import Random

from arqond.model.booking import Booking
from arqond.model.demand import Demand
from arqond.model.jobs import ScheduleJob
from arqond.model.network import Backbone, Egi, EndNode, Junction, Network, Path, Route
from arqond.model.schedule import Snapshot
from arqond.model.task import Agreement, Task
from arqond.model.time import SECOND_US

INTERVAL_US = 1800 * SECOND_US
_LAST_INTERVAL = 99

Area = tuple[int, int]


class Grid:
    """Local areas of one junction each, with a backbone to each of four neighbours."""

    def __init__(self, width: int, height: int, egis: int, end_nodes: int) -> None:
        self.areas = list(product(range(width), range(height)))
        self._corner = width - 1, height - 1
        self._egis: dict[Area, list[str]] = {area: [] for area in self.areas}
        self._nodes: dict[str, list[str]] = {}
        for number in range(egis):
            self._egis[self.areas[number % len(self.areas)]].append(f"egi-{number}")
            self._nodes[f"egi-{number}"] = [f"node-{n}" for n in range(number, end_nodes, egis)]
        links = [
            (area, other)
            for area in self.areas
            for other in ((area[0] + 1, area[1]), (area[0], area[1] + 1))
            if other in self._egis
        ]
        self.network = Network(
            {
                egi: Egi(f"hub-{x}-{y}", 1000.0, 0.99, 1000)
                for (x, y), names in self._egis.items()
                for egi in names
            },
            {_junction(area): Junction(tuple(names), 0.95) for area, names in self._egis.items()},
            {
                _backbone(*link): Backbone(tuple(map(_junction, link)), 500.0, 0.995, 1000)
                for link in links
            },
            {node: EndNode((egi,)) for egi, nodes in self._nodes.items() for node in nodes},
        )

    def end_node_in(self, area: Area, random: Random) -> str:
        return random.choice(self._nodes[random.choice(self._egis[area])])

    def random_path(self, random: Random) -> Path:
        """A third each: on one EGI, over a junction, and to an area up to two rows and columns off.

        So paths are as long in a large grid as in a small one. Each area needs two EGIs.
        """
        area, kind = random.choice(self.areas), random.randrange(3)
        egi, other_egi = random.sample(self._egis[area], 2)
        source, destination = random.sample(self._nodes[egi], 2)
        if kind == 0:
            return source, egi, destination
        way = [area]
        while kind == 2 and len(way) == 1:
            way = list(self._way(area, random.randint(-2, 2), random.randint(-2, 2)))
            other_egi = random.choice(self._egis[way[-1]])
        hops = [name for link in pairwise(way) for name in (_backbone(*link), _junction(link[1]))]
        destination = random.choice(self._nodes[other_egi])
        return source, egi, _junction(area), *hops, other_egi, destination

    def _way(self, area: Area, right: int, up: int) -> Iterator[Area]:
        x, y = area
        yield x, y
        while right and 0 <= x + (step := 1 if right > 0 else -1) <= self._corner[0]:
            x, right = x + step, right - step
            yield x, y
        while up and 0 <= y + (step := 1 if up > 0 else -1) <= self._corner[1]:
            y, up = y + step, up - step
            yield x, y


def _junction(area: Area) -> str:
    return f"junction-{area[0]}-{area[1]}"


def _backbone(one: Area, other: Area) -> str:
    return "backbone-{}-{}-{}-{}".format(*min(one, other), *max(one, other))


def dumbbell() -> Network:
    """The paper's: 3 EGIs in 2 areas, 1 backbone and 15 end nodes."""
    return Grid(2, 1, egis=3, end_nodes=15).network


def task_of(task_id: int, path: Path, attempt_us: int, minsep_us: int, allocation: int) -> Task:
    return Task(task_id, path, attempt_us, minsep_us, allocation, 0, _LAST_INTERVAL)


def random_task(task_id: int, path: Path, random: Random) -> Task:
    """1 to 40 attempts of 10 to 130 ms, with a minsep of up to 1 s."""
    attempt_us, minsep_us = random.randint(10_000, 130_000), random.randint(0, SECOND_US)
    return task_of(task_id, path, attempt_us, minsep_us, random.randint(1, 40))


def agreement_for(task: Task, interval_us: int) -> Agreement:
    expiry_us = (task.last_interval + 1) * interval_us
    instances = 10 * task.allocation
    source, destination = task.path[0], task.path[-1]
    demand = Demand(source, destination, 1, SECOND_US, 0.5, task.minsep_us, instances, expiry_us)
    return Agreement(demand, 0, task, Route(task.path, 100.0, 0.9, 1000), 0.5, instances, 1e-5)


def job_for(
    bookings: Iterable[Booking], interval_us: int, max_attempts: int = 500_000
) -> ScheduleJob:
    plan = tuple(bookings)
    agreements = {booking.task.id: agreement_for(booking.task, interval_us) for booking in plan}
    return ScheduleJob(Snapshot(0, interval_us, plan, agreements, {}), True, max_attempts, {})
