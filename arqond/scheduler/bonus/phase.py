"""The bonus phase: round robin into the gaps, in slices that can stop after any one."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from arqond.model.jobs import ScheduleResult
from arqond.model.network import Group
from arqond.model.schedule import Schedule
from arqond.scheduler.bonus.gaps import gaps_between, needs_of
from arqond.scheduler.bonus.sweep import Position, Rows, advance, new_sweep
from arqond.scheduler.bonus.weights import strides

# Each is under a millisecond's work.
_IDS_SLICE = 2000
_LOOKS_SLICE = 2500
_ROWS_SLICE = 10_000


class _OutOfTime(Exception):
    pass


def add_bonus(
    minimal: Schedule,
    turns: Mapping[int, int],
    max_attempts: int,
    out_of_time: Callable[[], bool],
    follow: Callable[[Schedule], None],
    groups: Sequence[Group] = (),
) -> ScheduleResult:
    """Of the tasks that can start, the one with the fewest bonus attempts so far goes first.

    Among those the order is that of `turns`, where the last interval left off, with newcomers
    at the front. `follow` sees the schedule grow, and the rows that it has seen never change.
    """

    def slices(length: int, size: int) -> Iterator[slice]:
        for first in range(0, length, size):
            yield slice(first, first + size)
            if out_of_time():
                raise _OutOfTime

    if not minimal.tasks or len(minimal) >= max_attempts:
        return ScheduleResult(minimal, turns)
    given = Rows(
        np.require(minimal.task, np.int32, ("C", "W")),
        np.require(minimal.start_us, np.int64, ("C", "W")),
        np.require(minimal.bonus, np.bool_, ("C", "W")),
    )
    tasks = minimal.tasks
    try:
        ids = [task.id for part in slices(len(tasks), _IDS_SLICE) for task in tasks[part]]
        takes_no_bonus = [
            task.is_calibration for part in slices(len(ids), _IDS_SLICE) for task in tasks[part]
        ]
        old_turns = [turns.get(i, -1) for part in slices(len(ids), _IDS_SLICE) for i in ids[part]]
        needs = needs_of(tasks, slices)
        spacing_us = needs.attempt_us + needs.margin_us[: len(ids)]
        stride = strides(tasks, groups)
        last_start_us = np.where(
            (stride == 0) | takes_no_bonus, -1, minimal.interval_us - spacing_us
        )
        gaps = gaps_between(needs, given.task, given.start_us, slices)
        sweep = new_sweep(needs, np.array(old_turns).argsort(kind="stable"), stride, last_start_us)
        room = min(max_attempts, int((minimal.interval_us // spacing_us).sum()))
        output = Rows(np.empty(room, np.int32), np.empty(room, np.int64), np.empty(room, np.bool_))
        # The first write to a page is slow, so those that a cut-off will need are written now.
        for part in slices(len(minimal), _ROWS_SLICE):
            output.task[part] = output.start_us[part] = output.bonus[part] = 0
    except _OutOfTime:
        return ScheduleResult(minimal, turns, cut_off=True)

    def first_rows(length: int) -> Schedule:
        task, start_us, bonus = (
            output.task[:length],
            output.start_us[:length],
            output.bonus[:length],
        )
        return replace(minimal, task=task, start_us=start_us, bonus=bonus)

    position, followed = Position(0, 0, 0, False), 0
    while not position.done and not out_of_time():
        position = advance(sweep, needs, gaps, given, output, position, _LOOKS_SLICE)
        if position.copied + position.added >= followed + _ROWS_SLICE:
            followed = position.copied + position.added
            follow(first_rows(followed))

    length = len(minimal) + position.added
    end, rest = slice(position.copied + position.added, length), slice(position.copied, None)
    output.task[end] = given.task[rest]
    output.start_us[end] = given.start_us[rest]
    output.bonus[end] = given.bonus[rest]
    next_turns = dict(zip(ids, sweep.turn.tolist(), strict=True))
    return ScheduleResult(first_rows(length), next_turns, cut_off=not position.done)
