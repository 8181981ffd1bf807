"""The promise, checked on every schedule. It shares no logic with the schedulers.

1. No component is booked twice at one time.
2. Each agreement that covers the interval has its minimal allocation on its whole path, and
   nothing is scheduled without an agreement.
3. Attempts of one task lie minsep apart, and end at least minsep before the interval does.
4. An agreement covers only whole intervals before its expiry, and they suffice for its instances.
"""

from collections import defaultdict
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaincc

from arqond.model.schedule import Schedule, Snapshot
from arqond.model.task import Agreement, Task, Times
from arqond.scheduler.compiled import kernel

# Two correct ways to compute one binomial tail differ in their last digits.
_ROUNDING = 1e-9

_SOUND, _UNKNOWN_TASK, _OUT_OF_ORDER, _DOUBLE_BOOKED, _TOO_CLOSE, _TOO_LATE = range(6)


class BrokenRule(Exception):
    def __init__(self, rule: int, message: str) -> None:
        super().__init__(rule, message)
        self.rule = rule
        self.message = message

    def __str__(self) -> str:
        return f"rule {self.rule}: {self.message}"


def verify(schedule: Schedule, snapshot: Snapshot) -> None:
    Verifier(snapshot, schedule.tasks).check(schedule)


class _Table(NamedTuple):
    """Task i uses `component[first[i]:first[i + 1]]`."""

    first: NDArray[np.uint32]
    component: NDArray[np.uint32]
    attempt_us: Times
    minsep_us: Times


@dataclass
class Walk:
    """What the attempts that are checked so far have taken."""

    component_free_us: Times
    task_free_us: Times
    minimal: NDArray[np.int64]
    rows: int = 0


class Verifier:
    """Checks the agreements and the table of tasks once, and then any schedule of those tasks."""

    def __init__(self, snapshot: Snapshot, tasks: tuple[Task, ...]) -> None:
        agreements = [a for a in snapshot.agreements.values() if a.task.covers(snapshot.interval)]
        _check_tasks(tasks, agreements, snapshot)
        _check_terms(agreements, snapshot.interval_us)
        _check_service_errors(agreements)
        self._snapshot, self.tasks = snapshot, tasks
        numbers: dict[str, int] = defaultdict(count().__next__)
        self._table = _Table(
            np.cumsum([0] + [len(task.path) for task in tasks], dtype=np.uint32),
            np.array([numbers[name] for task in tasks for name in task.path], np.uint32),
            np.array([task.attempt_us for task in tasks], np.int64),
            np.array([task.minsep_us for task in tasks], np.int64),
        )
        self._components = list(numbers)
        self._allocations = np.array([task.allocation for task in tasks], np.int64)

    def new_walk(self) -> Walk:
        tasks = len(self.tasks)
        components = np.zeros(len(self._components), np.int64)
        return Walk(components, np.zeros(tasks, np.int64), np.zeros(tasks, np.int64))

    def follow(self, walk: Walk, schedule: Schedule) -> None:
        """Checks the attempts that a growing schedule has gained. Earlier ones must not change."""
        if not walk.rows <= len(schedule.task) == len(schedule.start_us) == len(schedule.bonus):
            raise BrokenRule(2, "the schedule's columns differ in length, or have shrunk")
        fault, row, component = _first_fault(
            self._table,
            np.require(schedule.task, np.int32, ("C", "W")),
            np.require(schedule.start_us, np.int64, ("C", "W")),
            np.require(schedule.bonus, np.bool_, ("C", "W")),
            walk.rows,
            self._snapshot.interval_us,
            walk.component_free_us,
            walk.task_free_us,
            walk.minimal,
        )
        if fault != _SOUND:
            raise self._explain(fault, schedule, row, component)
        walk.rows = len(schedule)

    def check(self, schedule: Schedule, walk: Walk | None = None) -> None:
        """Checks a finished schedule, from where `walk` has followed it."""
        snapshot, tasks, walk = self._snapshot, self.tasks, walk or self.new_walk()
        if (schedule.interval, schedule.interval_us) != (snapshot.interval, snapshot.interval_us):
            raise BrokenRule(2, f"the schedule is not that of interval {snapshot.interval}")
        if schedule.tasks != tasks:
            raise BrokenRule(2, "the schedule has other tasks than those that were checked")
        self.follow(walk, schedule)
        short = np.flatnonzero(walk.minimal < self._allocations)
        if len(short):
            task, has = tasks[short[0]], walk.minimal[short[0]]
            raise BrokenRule(2, f"task {task.id} has {has} of {task.allocation} minimal attempts")

    def _explain(self, fault: int, schedule: Schedule, row: int, component: int) -> BrokenRule:
        if fault == _UNKNOWN_TASK:
            return BrokenRule(2, f"attempt {row} belongs to no task")
        task = self.tasks[schedule.task[row]]
        attempt = f"the attempt of task {task.id} at {schedule.start_us[row]} us"
        if fault == _OUT_OF_ORDER:
            return BrokenRule(1, f"{attempt} is out of order, or before the interval")
        if fault == _DOUBLE_BOOKED:
            return BrokenRule(1, f"{attempt} books {self._components[component]} twice")
        other = "the one before" if fault == _TOO_CLOSE else "the interval's end"
        return BrokenRule(3, f"{attempt} is not {task.minsep_us} us clear of {other}")


def _check_tasks(tasks: tuple[Task, ...], agreements: list[Agreement], snapshot: Snapshot) -> None:
    owed = {agreement.task.id: agreement.task for agreement in agreements}
    for booking in snapshot.bookings:
        task = booking.task
        if task.id < 0 and task.id in snapshot.calibrations and task.covers(snapshot.interval):
            owed[task.id] = task
    for task in tasks:
        agreed = owed.pop(task.id, None)
        if agreed is not task and agreed != task:
            raise BrokenRule(2, f"task {task.id} is scheduled without an agreement that matches")
    if owed:
        raise BrokenRule(2, f"task {min(owed)} is missing from the schedule")


def _check_terms(agreements: list[Agreement], interval_us: int) -> None:
    for agreement in agreements:
        task, demand = agreement.task, agreement.demand
        path = task.path
        if path != agreement.route.path or {path[0], path[-1]} != set(demand.ends):
            raise BrokenRule(2, f"task {task.id} does not book the path between its end nodes")
        if task.minsep_us < demand.minsep_us:
            raise BrokenRule(3, f"task {task.id} has a shorter minsep than its demand")
        if (task.last_interval + 1) * interval_us > demand.expiry_us:
            raise BrokenRule(4, f"task {task.id} counts on an interval that ends after its expiry")


def _check_service_errors(agreements: list[Agreement]) -> None:
    if not agreements:
        return
    attempts = np.array([_attempts_in_all(agreement.task) for agreement in agreements], float)
    instances = np.array([agreement.instances for agreement in agreements], float)
    probability = np.array([agreement.probability for agreement in agreements], float)
    allowed = np.array([agreement.service_error for agreement in agreements], float)
    # P[Binomial(n, p) < k] as a beta function. With k > n it is NaN or 1, and fails either way.
    miss = np.where(instances > 0, betaincc(instances, attempts - instances + 1, probability), 0)
    broken = np.flatnonzero(~(miss < allowed * (1 + _ROUNDING)) | (attempts < instances))
    if len(broken):
        agreement, chance = agreements[broken[0]], np.nan_to_num(miss[broken[0]], nan=1)
        raise BrokenRule(
            4,
            f"task {agreement.task.id} misses its {agreement.instances} instances with a chance "
            f"of {chance:.3g}; its service error is {agreement.service_error:.3g}",
        )


def _attempts_in_all(task: Task) -> int:
    intervals = task.last_interval // task.every - (task.first_interval - 1) // task.every
    return task.allocation * intervals


@kernel
def _first_fault(
    table: _Table,
    tasks: NDArray[np.int32],
    starts_us: Times,
    bonus: NDArray[np.bool_],
    first_row: int,
    interval_us: int,
    component_free_us: Times,
    task_free_us: Times,
    minimal: NDArray[np.int64],
) -> tuple[int, int, int]:
    """Walks the attempts in order of start, and counts each task's `minimal` ones."""
    previous_us = starts_us[first_row - 1] if first_row else 0
    for row in range(first_row, len(tasks)):
        task, start_us = tasks[row], starts_us[row]
        if not 0 <= task < len(minimal):
            return _UNKNOWN_TASK, row, 0
        if start_us < previous_us:
            return _OUT_OF_ORDER, row, 0
        if start_us > interval_us - table.attempt_us[task] - table.minsep_us[task]:
            return _TOO_LATE, row, 0
        previous_us, end_us = start_us, start_us + table.attempt_us[task]
        for index in range(table.first[task], table.first[task + 1]):
            component = table.component[index]
            if start_us < component_free_us[component]:
                return _DOUBLE_BOOKED, row, component
            component_free_us[component] = end_us
        if start_us < task_free_us[task]:
            return _TOO_CLOSE, row, 0
        task_free_us[task] = end_us + table.minsep_us[task]
        minimal[task] += not bonus[row]
    return _SOUND, 0, 0
