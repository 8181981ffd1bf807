"""What a schedule yields, sampled as in the paper, at the rates that the links really have."""

from collections import deque
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from arqond.demands.probability import PacketOdds
from arqond.demands.record import Record
from arqond.model.network import Path
from arqond.model.schedule import Schedule
from arqond.network.capabilities import route_of
from arqond.simulation.engine.outages import Outage
from arqond.simulation.engine.world import RandomSource, World


class Delivery(NamedTuple):
    at_us: int
    demand_id: int
    packets: int
    """All that the demand has had so far."""


class Execution:
    """It knows the outages beforehand, which the controller does not."""

    def __init__(self, world: World) -> None:
        self._world = world
        self._random = RandomSource.ATTEMPTS.of(world.seed)
        self._coming = deque(world.outages)
        self._outages: list[Outage] = []
        self._probability = lru_cache(65_536)(self._true_probability)

    def run(self, schedule: Schedule, live: Mapping[int, Record]) -> list[Delivery]:
        """In order of time: the last packet as it is made, other counts as the interval ends."""
        begins_us = schedule.interval * schedule.interval_us
        ends_us = begins_us + schedule.interval_us
        task_of, start_us = schedule.task, schedule.start_us
        if (lost := self._lost(schedule, begins_us, ends_us)) is not None:
            task_of, start_us = task_of[~lost], start_us[~lost]
        counts = np.bincount(task_of, minlength=len(schedule.tasks)).tolist()
        deliveries = []
        for index, (task, attempts) in enumerate(zip(schedule.tasks, counts, strict=True)):
            if not (record := live.get(task.id)):
                continue
            demand, had = record.demand, record.packets
            chance = self._probability(task.path, task.attempt_us, demand.pairs, demand.window_us)
            at_us, missing = ends_us, demand.instances - had
            if attempts < missing:
                made = int(self._random.binomial(attempts, chance))
            else:
                successes = np.flatnonzero(self._random.random(attempts) < chance)[:missing]
                if (made := len(successes)) == missing:
                    last = np.flatnonzero(task_of == index)[successes[-1]]
                    at_us = begins_us + int(start_us[last]) + task.attempt_us
            if made:
                deliveries.append(Delivery(at_us, task.id, had + made))
        return sorted(deliveries)

    def _lost(self, schedule: Schedule, begins_us: int, ends_us: int) -> NDArray[np.bool_] | None:
        """The attempts that any outage on their path overlaps."""
        while self._coming and self._coming[0].start_us < ends_us:
            self._outages.append(self._coming.popleft())
        self._outages = [outage for outage in self._outages if outage.end_us > begins_us]
        if not self._outages:
            return None
        lost, end_us = np.zeros(len(schedule), np.bool_), schedule.end_us()
        for outage in self._outages:
            struck = np.array([outage.component in task.path for task in schedule.tasks], np.bool_)
            lost |= (
                struck[schedule.task]
                & (schedule.start_us < outage.end_us - begins_us)
                & (end_us > outage.start_us - begins_us)
            )
        return lost

    def _true_probability(self, path: Path, attempt_us: int, pairs: int, window_us: int) -> float:
        route = route_of(self._world.network, path)
        odds = PacketOdds(pairs, window_us, route.rate_hz * self._world.true_rate_factor)
        return odds.probability(attempt_us - route.setup_us)
