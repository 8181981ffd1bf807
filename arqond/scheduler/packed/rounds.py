"""Packing many tasks at once: in each round, every task places its next share of attempts.

Placing one whole task after another leaves solid blocks that starve tasks with a minsep, and
scraps too short for long attempts. Rounds spread every task over the whole interval instead.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from arqond.model.task import Task, Times
from arqond.scheduler.compiled import inlined, kernel

_ROUNDS = 128
_NEVER_US = 2**61
_PACKED = -1


class PackResult(NamedTuple):
    starts_us: list[Times] | None
    """By task, if all of them fitted."""
    stuck: int
    """Otherwise the task that did not fit, or at which the work ran out."""
    work: int


class _Tasks(NamedTuple):
    attempt_us: Times
    minsep_us: Times
    first_start: Times
    """Task i's attempts are rows `first_start[i]` to `first_start[i + 1]` of the starts."""
    first_cursor: Times
    """Likewise for its cursors: one a channel, at the first gap that it may still use."""


class _Gaps(NamedTuple):
    """A linked list a channel. A gap may shrink to nothing but stays, so cursors stay valid."""

    start_us: Times
    end_us: Times
    next: Times


class Packing:
    """Task i is to go on the channels `uses[i]`, which are indices into `free`."""

    def __init__(
        self,
        tasks: Sequence[Task],
        uses: Sequence[Sequence[int]],
        free: Sequence[Times],
        interval_us: int,
    ) -> None:
        self._interval_us = interval_us
        self._tasks = _Tasks(
            np.array([task.attempt_us for task in tasks], np.int64),
            np.array([task.minsep_us for task in tasks], np.int64),
            np.cumsum([0, *(task.allocation for task in tasks)], dtype=np.int64),
            np.cumsum([0, *map(len, uses)], dtype=np.int64),
        )
        # Each list ends in a gap that holds anything, long after the interval.
        last = np.array((_NEVER_US, 2 * _NEVER_US), np.int64)
        self._edges = np.concatenate([part for edges in free for part in (edges, last)])
        heads = np.cumsum([0, *(len(edges) // 2 + 1 for edges in free)], dtype=np.int64)
        self._cursors = heads[[channel for used in uses for channel in used]]
        # An attempt splits at most one gap on each of its channels.
        self._splits = int(np.diff(self._tasks.first_start) @ np.diff(self._tasks.first_cursor))

    def attempt(self, order: Sequence[int], budget: int) -> PackResult:
        """Tasks take their turns in `order`. Work is counted in gaps looked at."""
        count = len(self._edges) // 2
        gaps = _Gaps(*np.empty((3, count + self._splits), np.int64))
        gaps.start_us[:count], gaps.end_us[:count] = self._edges[::2], self._edges[1::2]
        gaps.next[:count] = np.arange(1, count + 1)
        starts_us = np.empty(self._tasks.first_start[-1], np.int64)
        turns, cursors = np.array(order, np.int64), self._cursors.copy()
        stuck, work = _pack(
            self._tasks, turns, gaps, count, cursors, self._interval_us, budget, starts_us
        )
        if stuck != _PACKED:
            return PackResult(None, stuck, work)
        # Copies, so that one long-lived booking does not keep all the others' memory alive.
        parts = np.split(starts_us, self._tasks.first_start[1:-1])
        return PackResult([part.copy() for part in parts], stuck, work)


@kernel
def _pack(
    tasks: _Tasks,
    order: Times,
    gaps: _Gaps,
    spare: int,
    cursors: Times,
    interval_us: int,
    budget: int,
    starts_us: Times,
) -> tuple[int, int]:
    work = 0
    for turn in range(_ROUNDS):
        for task in order:
            first, stop = tasks.first_start[task], tasks.first_start[task + 1]
            low, high = tasks.first_cursor[task], tasks.first_cursor[task + 1]
            attempt_us = tasks.attempt_us[task]
            period_us = attempt_us + tasks.minsep_us[task]
            done = ((stop - first) * turn + _ROUNDS - 1) // _ROUNDS
            due = ((stop - first) * (turn + 1) + _ROUNDS - 1) // _ROUNDS
            for row in range(first + done, first + due):
                ready_us = starts_us[row - 1] + period_us if row > first else 0
                start_us, steps = _seek(gaps, cursors, low, high, ready_us, attempt_us)
                work += steps
                if start_us + (stop - row) * period_us > interval_us or work > budget:
                    return task, work
                starts_us[row] = start_us
                for cursor in range(low, high):
                    spare = _take(gaps, cursors[cursor], start_us, start_us + attempt_us, spare)
    return _PACKED, work


@inlined
def _seek(
    gaps: _Gaps, cursors: Times, low: int, high: int, start_us: int, attempt_us: int
) -> tuple[int, int]:
    """Moves the cursors on to the first time that is free on all, and counts the steps."""
    steps = agreed = 0
    cursor = low
    while agreed < high - low:
        gap = cursors[cursor]
        while gaps.end_us[gap] - max(gaps.start_us[gap], start_us) < attempt_us:
            gap = gaps.next[gap]
            steps += 1
        cursors[cursor] = gap
        agreed = 1 if gaps.start_us[gap] > start_us else agreed + 1
        start_us = max(start_us, gaps.start_us[gap])
        cursor = cursor + 1 if cursor + 1 < high else low
        steps += 1
    return start_us, steps


@inlined
def _take(gaps: _Gaps, gap: int, start_us: int, end_us: int, spare: int) -> int:
    """Cuts an attempt out of a gap, and returns the next unused row."""
    if gaps.start_us[gap] == start_us:
        gaps.start_us[gap] = end_us
        return spare
    gaps.start_us[spare], gaps.end_us[spare] = end_us, gaps.end_us[gap]
    gaps.next[spare] = gaps.next[gap]
    gaps.end_us[gap], gaps.next[gap] = start_us, spare
    return spare + 1
