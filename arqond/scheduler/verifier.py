"""The four rules, checked on every schedule. It shares no logic with the schedulers."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from arqond.model.schedule import Schedule, Snapshot
from arqond.model.task import Agreement, Task, Times
from arqond.scheduler.compiled import kernel
from arqond.scheduler.rules import BrokenRule, check_agreements

_SOUND, _UNKNOWN_TASK, _OUT_OF_ORDER, _DOUBLE_BOOKED, _TOO_CLOSE, _TOO_LATE = range(6)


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
        paused = {task.id for task in snapshot.paused if _is_in_window(task, snapshot)}
        _check_tasks(tasks, agreements, paused, snapshot)
        check_agreements(agreements, snapshot.interval_us)
        self._snapshot, self.tasks = snapshot, tasks
        numbers: dict[str, int] = defaultdict(count().__next__)
        self._table = _Table(
            np.cumsum([0] + [len(task.path) for task in tasks], dtype=np.uint32),
            np.array([numbers[name] for task in tasks for name in task.path], np.uint32),
            np.array([task.attempt_us for task in tasks], np.int64),
            np.array([task.minsep_us for task in tasks], np.int64),
        )
        self._components = list(numbers)
        self._allocations = np.array(
            [task.allocation * (task.id not in paused) for task in tasks], np.int64
        )

    def new_walk(self) -> Walk:
        tasks = len(self.tasks)
        components = np.zeros(len(self._components), np.int64)
        return Walk(components, np.zeros(tasks, np.int64), np.zeros(tasks, np.int64))

    def follow(self, walk: Walk, schedule: Schedule) -> None:
        """Checks the attempts that a growing schedule has gained. Earlier ones must not change."""
        if not walk.rows <= len(schedule.task) == len(schedule.start_us) == len(schedule.bonus):
            raise BrokenRule(2, None, "the schedule's columns differ in length, or have shrunk")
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
            raise BrokenRule(2, None, f"the schedule is not that of interval {snapshot.interval}")
        if schedule.tasks != tasks:
            raise BrokenRule(2, None, "the schedule has other tasks than those that were checked")
        self.follow(walk, schedule)
        short = np.flatnonzero(walk.minimal < self._allocations)
        if len(short):
            task, has = tasks[short[0]], walk.minimal[short[0]]
            raise BrokenRule(2, task.id, f"has {has} of {task.allocation} minimal attempts")

    def _explain(self, fault: int, schedule: Schedule, row: int, component: int) -> BrokenRule:
        if fault == _UNKNOWN_TASK:
            return BrokenRule(2, None, f"attempt {row} belongs to no task")
        task = self.tasks[schedule.task[row]]
        attempt = f"has an attempt at {schedule.start_us[row]} us that"
        if fault == _OUT_OF_ORDER:
            return BrokenRule(1, task.id, f"{attempt} is out of order, or before the interval")
        if fault == _DOUBLE_BOOKED:
            return BrokenRule(1, task.id, f"{attempt} books {self._components[component]} twice")
        other = "the one before" if fault == _TOO_CLOSE else "the interval's end"
        return BrokenRule(3, task.id, f"{attempt} is not {task.minsep_us} us clear of {other}")


def _is_in_window(task: Task, snapshot: Snapshot) -> bool:
    """Whether it is an agreement's that may have bonus attempts, and is owed no others."""
    agreement, interval = snapshot.agreements.get(task.id), snapshot.interval
    if not agreement or agreement.task != task or task.covers(interval):
        return False
    begins_us, demand = interval * snapshot.interval_us, agreement.demand
    return (demand.start_us or 0) <= begins_us <= demand.expiry_us - snapshot.interval_us


def _check_tasks(
    tasks: tuple[Task, ...], agreements: list[Agreement], paused: set[int], snapshot: Snapshot
) -> None:
    owed = {agreement.task.id: agreement.task for agreement in agreements}
    interval = snapshot.interval
    for booking in snapshot.bookings:
        task = booking.task
        if task.is_calibration and task.id in snapshot.calibrations and task.covers(interval):
            owed[task.id] = task
    for task in tasks:
        agreed = owed.pop(task.id, None)
        if agreed is not task and agreed != task and task.id not in paused:
            raise BrokenRule(2, task.id, "is scheduled without an agreement that matches")
    if owed:
        raise BrokenRule(2, min(owed), "is missing from the schedule")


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
