"""The bonus phase: round robin into the gaps, in slices that can stop after any one."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from arqond.model.jobs import ScheduleResult
from arqond.model.schedule import Schedule
from arqond.scheduler.gaps import Gaps, Needs, empty_gaps, needs_of, occupy
from arqond.scheduler.sweep import Progress, Rows, advance, new_sweep

# Each is under a millisecond's work.
_SWEEP_SLICE = 400_000
_GAPS_SLICE = 10_000


def add_bonus(
    minimal: Schedule, turns: Mapping[int, int], max_attempts: int, out_of_time: Callable[[], bool]
) -> ScheduleResult:
    """Of the tasks that can start, the one with the fewest bonus attempts so far goes first.

    Among those the order is that of `turns`, where the last interval left off, with newcomers
    at the front. The result is not yet verified.
    """
    if not minimal.tasks or len(minimal) >= max_attempts:
        return ScheduleResult(minimal, turns)
    nothing_yet = ScheduleResult(minimal, turns, cut_off=True)
    if out_of_time():
        return nothing_yet
    needs = needs_of(minimal.tasks)
    if out_of_time():
        return nothing_yet
    given = Rows(
        np.require(minimal.task, np.int32, "CW"),
        np.require(minimal.start_us, np.int64, "CW"),
        np.require(minimal.bonus, np.bool_, "CW"),
    )
    gaps = _find_gaps(needs, given, out_of_time)
    if gaps is None:
        return nothing_yet

    ids = np.array([task.id for task in minimal.tasks])
    spacing_us = needs.attempt_us + needs.margin_us[: len(ids)]
    last_start_us = np.where(ids < 0, -1, minimal.interval_us - spacing_us)
    by_rank = np.argsort([turns.get(task.id, -1) for task in minimal.tasks], kind="stable")
    sweep = new_sweep(needs, by_rank, last_start_us)
    room = min(max_attempts, int((minimal.interval_us // spacing_us).sum()))
    output = Rows(np.empty(room, np.int32), np.empty(room, np.int64), np.empty(room, np.bool_))

    progress = Progress(0, 0, 0, False)
    while not progress.done and not out_of_time():
        progress = advance(sweep, needs, gaps, given, output, progress, _SWEEP_SLICE)

    length = len(minimal) + progress.added
    for column, rest in zip(output, given, strict=True):
        column[progress.copied + progress.added : length] = rest[progress.copied :]
    schedule = replace(
        minimal,
        task=output.task[:length],
        start_us=output.start_us[:length],
        bonus=output.bonus[:length],
    )
    next_turns = dict(zip(ids[np.argsort(sweep.turn)].tolist(), range(len(ids)), strict=True))
    return ScheduleResult(schedule, next_turns, cut_off=not progress.done)


def _find_gaps(needs: Needs, given: Rows, out_of_time: Callable[[], bool]) -> Gaps | None:
    gaps = empty_gaps(needs, np.bincount(given.task, minlength=len(needs.attempt_us)))
    shortest_us = int(needs.attempt_us.min())
    for first in range(0, len(given.task), _GAPS_SLICE):
        if out_of_time():
            return None
        rows = slice(first, first + _GAPS_SLICE)
        occupy(gaps, needs, given.task[rows], given.start_us[rows], shortest_us)
    return gaps
