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

_SOUND, _UNKNOWN_TASK, _OUT_OF_ORDER, _DOUBLE_BOOKED, _TOO_CLOSE, _TOO_LATE, _WRONG_LENGTH = range(
    7
)


class _Table(NamedTuple):
    """Task i uses `channel[first[i]:first[i + 1]]`."""

    first: NDArray[np.uint32]
    channel: NDArray[np.uint32]
    attempt_us: Times
    minsep_us: Times
    is_stream: NDArray[np.bool_]


@dataclass
class Walk:
    """What the attempts that are checked so far have taken."""

    channel_free_us: Times
    task_free_us: Times
    minimal: NDArray[np.int64]
    rows: int = 0


class Verifier:
    """Checks the agreements and the table of tasks once, and then any schedule of those tasks."""

    def __init__(self, snapshot: Snapshot, tasks: tuple[Task, ...]) -> None:
        agreements = [a for a in snapshot.agreements.values() if a.task.is_owed(snapshot.interval)]
        paused = {task.id for task in snapshot.paused if _is_in_window(task, snapshot)}
        _check_tasks(tasks, agreements, paused, snapshot)
        check_agreements(agreements, snapshot.interval_us, snapshot.breached)
        self._snapshot, self.tasks = snapshot, tasks
        numbers: dict[tuple[str, int], int] = defaultdict(count().__next__)
        held = [_channels_of(task, snapshot) for task in tasks]
        streams = {id for id, each in snapshot.agreements.items() if each.demand.stream}
        self._table = _Table(
            np.cumsum([0] + [len(each) for each in held], dtype=np.uint32),
            np.array([numbers[channel] for each in held for channel in each], np.uint32),
            np.array([task.attempt_us for task in tasks], np.int64),
            np.array([task.minsep_us for task in tasks], np.int64),
            np.array([task.id in streams for task in tasks], np.bool_),
        )
        self._channels = list(numbers)
        self._allocations = np.array(
            [task.allocation * (task.id not in paused) for task in tasks], np.int64
        )

    def new_walk(self) -> Walk:
        tasks = len(self.tasks)
        channels = np.zeros(len(self._channels), np.int64)
        return Walk(channels, np.zeros(tasks, np.int64), np.zeros(tasks, np.int64))

    def follow(self, walk: Walk, schedule: Schedule) -> None:
        """Checks the attempts that a growing schedule has gained. Earlier ones must not change."""
        columns = schedule.task, schedule.bonus, schedule.length_us
        sizes = {len(column) for column in columns if column is not None}
        if walk.rows > len(schedule) or sizes != {len(schedule)}:
            raise BrokenRule(2, None, "the schedule's columns differ in length, or have shrunk")
        lengths_us = () if schedule.length_us is None else schedule.length_us
        fault, row, channel = _first_fault(
            self._table,
            np.require(schedule.task, np.int32, ("C", "W")),
            np.require(schedule.start_us, np.int64, ("C", "W")),
            np.require(schedule.bonus, np.bool_, ("C", "W")),
            np.require(lengths_us, np.int64, ("C", "W")),
            walk.rows,
            self._snapshot.interval_us,
            walk.channel_free_us,
            walk.task_free_us,
            walk.minimal,
        )
        if fault != _SOUND:
            raise self._explain(fault, schedule, row, channel)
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

    def _explain(self, fault: int, schedule: Schedule, row: int, channel: int) -> BrokenRule:
        if fault == _UNKNOWN_TASK:
            return BrokenRule(2, None, f"attempt {row} belongs to no task")
        task = self.tasks[schedule.task[row]]
        attempt = f"has an attempt at {schedule.start_us[row]} us that"
        if fault == _OUT_OF_ORDER:
            return BrokenRule(1, task.id, f"{attempt} is out of order, or before the interval")
        if fault == _DOUBLE_BOOKED:
            name, number = self._channels[channel]
            where = f"channel {number} of {name}" if name in self._snapshot.channels else name
            return BrokenRule(1, task.id, f"{attempt} books {where} twice")
        if fault == _WRONG_LENGTH:
            return BrokenRule(2, task.id, f"{attempt} does not last its {task.attempt_us} us")
        other = "the one before" if fault == _TOO_CLOSE else "the interval's end"
        return BrokenRule(3, task.id, f"{attempt} is not {task.minsep_us} us clear of {other}")


def _channels_of(task: Task, snapshot: Snapshot) -> list[tuple[str, int]]:
    """A calibration stops all of its components, whatever its task says that it holds."""
    counts = snapshot.channels
    if task.is_calibration:
        return [(name, number) for name in task.path for number in range(counts.get(name, 1))]
    held = list(zip(task.path, task.channel_numbers, strict=True))
    for name, number in held if task.channels else ():
        if not 0 <= number < counts.get(name, 1):
            raise BrokenRule(1, task.id, f"books channel {number} of {name}, which is not in use")
    return held


def _is_in_window(task: Task, snapshot: Snapshot) -> bool:
    """Whether it is an agreement's that may have bonus attempts, and is owed no others."""
    agreement, interval = snapshot.agreements.get(task.id), snapshot.interval
    if not agreement or agreement.task != task or task.is_owed(interval):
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
    lengths_us: Times,
    first_row: int,
    interval_us: int,
    channel_free_us: Times,
    task_free_us: Times,
    minimal: NDArray[np.int64],
) -> tuple[int, int, int]:
    """Walks the attempts in order of start, and counts each task's `minimal` ones.

    Without `lengths_us`, each has its task's length.
    """
    previous_us = starts_us[first_row - 1] if first_row else 0
    for row in range(first_row, len(tasks)):
        task, start_us = tasks[row], starts_us[row]
        if not 0 <= task < len(minimal):
            return _UNKNOWN_TASK, row, 0
        if start_us < previous_us:
            return _OUT_OF_ORDER, row, 0
        length_us = lengths_us[row] if len(lengths_us) else table.attempt_us[task]
        may_differ = bonus[row] and table.is_stream[task] and 0 < length_us <= interval_us
        if length_us != table.attempt_us[task] and not may_differ:
            return _WRONG_LENGTH, row, 0
        if start_us > interval_us - length_us - table.minsep_us[task]:
            return _TOO_LATE, row, 0
        previous_us, end_us = start_us, start_us + length_us
        for index in range(table.first[task], table.first[task + 1]):
            channel = table.channel[index]
            if start_us < channel_free_us[channel]:
                return _DOUBLE_BOOKED, row, channel
            channel_free_us[channel] = end_us
        if start_us < task_free_us[task]:
            return _TOO_CLOSE, row, 0
        task_free_us[task] = end_us + table.minsep_us[task]
        minimal[task] += not bonus[row]
    return _SOUND, 0, 0
