"""Small plans, and the snapshots and schedules made of them."""

import numpy as np

from arqond.jobs.schedule import bonus_schedule, minimal_schedule
from arqond.model.booking import Booking
from arqond.model.demand import Demand
from arqond.model.jobs import ScheduleJob
from arqond.model.network import Kind, Partition, Route
from arqond.model.schedule import Snapshot
from arqond.model.task import Agreement, Task, TaskKind
from arqond.scheduler.verifier import Verifier

INTERVAL = 3
LAST_INTERVAL = 9

# Case C's network, and an area that no backbone reaches.
PARTITION = Partition(
    kinds={
        **dict.fromkeys(["I1", "I2", "I3", "I4", "I5"], Kind.EGI),
        **dict.fromkeys(["J1", "J2", "J3", "J4"], Kind.JUNCTION),
        "B": Kind.BACKBONE,
    },
    areas={
        **dict.fromkeys(["I1", "I2", "J1", "J2"], "I1"),
        **dict.fromkeys(["I3", "J3"], "I3"),
        **dict.fromkeys(["I4", "I5", "J4"], "I4"),
    },
    backbone_resources=frozenset(["B", "I1", "I2", "I3", "J1", "J2", "J3"]),
)
_ROUTES = ["I1", "I2", "I3", "I4", "I5", "I1 J1 I2", "I1 J2 I2", "I4 J4 I5", "I1 J1 B J3 I3"]


def task(id, path, attempt=1, minsep=0, allocation=1):
    """The tests give calibrations negative ids, as the controller does."""
    kind = TaskKind.CALIBRATION if id < 0 else TaskKind.DEMAND
    path = tuple(path.split())
    return Task(id, path, attempt, minsep, allocation, INTERVAL, LAST_INTERVAL, kind=kind)


def booking(task, *starts):
    return Booking(task, np.array(starts, np.int64))


def refusal(planner, task):
    assert planner.admit([task]) is None
    return planner.bottleneck([task])


def random_task(rng, id, calibrations=0.1):
    """Any end node may be on any EGI."""
    if rng.random() < calibrations:
        components = rng.sample([*PARTITION.kinds, *"abc"], rng.randint(1, 3))
        return task(-id, " ".join(components), rng.randint(1, 20))
    source, destination = rng.sample("abcdefghijkl", 2)
    path = f"{source} {rng.choice(_ROUTES)} {destination}"
    return task(id, path, rng.randint(1, 9), rng.choice([0, 0, 1, 5, 30]), rng.randint(1, 5))


def agreement(task, interval_us):
    expiry_us = (task.last_interval + 1) * interval_us
    source, destination = task.path[0], task.path[-1]
    demand = Demand(
        source, destination, 2, 50, 0.8, task.minsep_us, 1, expiry_us, session=f"s{task.id}"
    )
    return Agreement(demand, 1, task, Route(task.path, 100.0, 0.9, 7), 0.9, 1, 1e-5)


def snapshot(bookings, interval_us):
    tasks = [booking.task for booking in bookings]
    return Snapshot(
        INTERVAL,
        interval_us,
        tuple(bookings),
        {task.id: agreement(task, interval_us) for task in tasks if not task.is_calibration},
        {task.id: f"relock{task.id}" for task in tasks if task.is_calibration},
    )


def verify(schedule, snapshot):
    Verifier(snapshot, schedule.tasks).check(schedule)


def compute(snapshot, turns=None, max_attempts=500_000, out_of_time=lambda: False):
    job = ScheduleJob(snapshot, True, max_attempts, turns or {})
    return bonus_schedule(job, minimal_schedule(job), out_of_time)


def scattered_plan(rng, interval_us, tasks):
    """A valid plan with attempts at random times, made without any policy."""
    busy, bookings = set(), []
    for id in range(1, tasks + 1):
        new = random_task(rng, id)
        spacing = new.attempt_us + new.minsep_us
        starts = sorted(rng.sample(range(interval_us - spacing + 1), new.allocation))
        cells = {(c, s + t) for c in new.path for s in starts for t in range(new.attempt_us)}
        if not cells & busy and all(np.diff(starts) >= spacing):
            busy |= cells
            bookings.append(booking(new, *starts))
    return bookings
