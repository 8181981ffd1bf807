"""The bonus phase: round robin into the gaps, in slices that can stop after any one."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from arqond.model.jobs import ScheduleJob, ScheduleResult
from arqond.model.schedule import Schedule
from arqond.scheduler.bonus.claims import claims_of
from arqond.scheduler.bonus.gaps import gaps_between, needs_of
from arqond.scheduler.bonus.sweep import Position, Rows, advance, new_sweep

# Each is under a millisecond's work.
_IDS_SLICE = 2000
_LOOKS_SLICE = 2500
_ROWS_SLICE = 10_000


class _OutOfTime(Exception):
    pass


def add_bonus(
    minimal: Schedule,
    job: ScheduleJob,
    out_of_time: Callable[[], bool],
    follow: Callable[[Schedule], None],
) -> ScheduleResult:
    """Of the tasks that can start, the one that has had the least of its due so far goes first.

    Among those the order is that of the job's turns, where the last interval left off, with
    newcomers at the front. The job's `first_served` go before all others.

    `follow` sees the schedule grow, and the rows that it has seen never change.
    """

    def slices(length: int, size: int) -> Iterator[slice]:
        for first in range(0, length, size):
            yield slice(first, first + size)
            if out_of_time():
                raise _OutOfTime

    tasks, turns = minimal.tasks, job.turns
    if not tasks or len(minimal) >= job.max_attempts:
        return ScheduleResult(minimal, turns)
    given = Rows(
        np.require(minimal.task, np.int32, ("C", "W")),
        np.require(minimal.start_us, np.int64, ("C", "W")),
        np.empty(0, np.int64),
        np.require(minimal.bonus, np.bool_, ("C", "W")),
    )
    try:
        ids = [task.id for part in slices(len(tasks), _IDS_SLICE) for task in tasks[part]]
        old_turns = [turns.get(i, -1) for part in slices(len(ids), _IDS_SLICE) for i in ids[part]]
        needs, claims = needs_of(tasks, slices), claims_of(job, tasks, slices)
        spacing_us = claims.shortest_us + needs.margin_us[: len(ids)]
        last_start_us = np.where(claims.wanted_us > 0, minimal.interval_us - spacing_us, -1)
        shortest_us = int(claims.shortest_us.min())
        gaps = gaps_between(needs, given.task, given.start_us, shortest_us, slices)
        sweep = new_sweep(needs, np.array(old_turns).argsort(kind="stable"), claims, last_start_us)
        room = min(job.max_attempts, int((minimal.interval_us // spacing_us).sum()))
        lengths = np.stack((claims.shortest_us, claims.longest_us))
        lengths_vary = bool((lengths != needs.attempt_us).any())
        output = Rows(
            np.empty(room, np.int32),
            np.empty(room, np.int64),
            np.empty(room * lengths_vary, np.int64),
            np.empty(room, np.bool_),
        )
        # The first write to a page is slow, so those that a cut-off will need are written now.
        for part in slices(len(minimal), _ROWS_SLICE):
            for column in output:
                column[part] = 0
    except _OutOfTime:
        return ScheduleResult(minimal, turns, cut_off=True)

    def first_rows(length: int) -> Schedule:
        return replace(
            minimal,
            task=output.task[:length],
            start_us=output.start_us[:length],
            bonus=output.bonus[:length],
            length_us=output.length_us[:length] if lengths_vary else None,
        )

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
    if lengths_vary:
        output.length_us[end] = needs.attempt_us[given.task[rest]]
    next_turns = dict(zip(ids, sweep.turn.tolist(), strict=True))
    return ScheduleResult(first_rows(length), next_turns, cut_off=not position.done)
