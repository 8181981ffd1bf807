"""A channel's free time, as the ascending edges of its gaps: start, end, start, end and so on.

Gaps never touch, so the same bookings give the same edges in whatever order they were made.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from arqond.model.booking import Piece, attempts_of
from arqond.model.task import Task, Times
from arqond.scheduler.compiled import kernel


def edges_of(piece: Piece) -> Times:
    edges = np.repeat(piece.starts_us, 2)
    edges[1::2] += piece.task.attempt_us
    return edges


def gaps_between(pieces: Sequence[Piece], interval_us: int) -> Times:
    """What they all leave free. They may overlap, if they are of different intervals."""
    starts_us, ends_us = attempts_of(pieces)
    starts_us.sort()
    ends_us.sort()
    edges = np.empty(2 * len(starts_us) + 2, np.int64)
    return edges[: _gaps(starts_us, ends_us, interval_us, edges)].copy()


def toggle(free: Times, booked: Times) -> Times:
    """Book attempts that lie in free time, or free attempts that were booked."""
    edges = np.concatenate((free, booked))
    # The stable sort merges two ascending runs in linear time.
    edges.sort(kind="stable")
    return edges[: _cancel_pairs(edges)]


def first_fit(task: Task, free: Iterable[Times], interval_us: int) -> Times | None:
    """The earliest starts in the time that all have free. If these do not fit, none do."""
    gaps = np.array((0, interval_us - task.minsep_us), np.int64)
    starts_us = np.empty(task.allocation, np.int64)
    for other in free:
        both = np.empty(len(gaps) + len(other), np.int64)
        gaps = both[: _intersect(gaps, other, task.attempt_us, both)]
        if not _fill(gaps, task.attempt_us, task.minsep_us, starts_us):
            return None
    return starts_us


@kernel
def _gaps(starts_us: Times, ends_us: Times, interval_us: int, edges: Times) -> int:
    kept = 0
    for index in range(len(starts_us) + 1):
        edges[kept] = ends_us[index - 1] if index else 0
        edges[kept + 1] = starts_us[index] if index < len(starts_us) else interval_us
        kept += 2 * (edges[kept] < edges[kept + 1])
    return kept


@kernel
def _cancel_pairs(edges: Times) -> int:
    kept = 0
    for index in range(len(edges)):
        if kept and edges[kept - 1] == edges[index]:
            kept -= 1
        else:
            edges[kept] = edges[index]
            kept += 1
    return kept


@kernel
def _intersect(one: Times, other: Times, shortest_us: int, both: Times) -> int:
    i = j = kept = 0
    while i < len(one) and j < len(other):
        start, end = max(one[i], other[j]), min(one[i + 1], other[j + 1])
        if end - start >= shortest_us:
            both[kept], both[kept + 1] = start, end
            kept += 2
        if one[i + 1] == end:
            i += 2
        else:
            j += 2
    return kept


@kernel
def _fill(gaps: Times, attempt_us: int, minsep_us: int, starts_us: Times) -> bool:
    placed = start = 0
    for gap in range(0, len(gaps), 2):
        start = max(start, gaps[gap])
        while placed < len(starts_us) and start + attempt_us <= gaps[gap + 1]:
            starts_us[placed] = start
            placed += 1
            start += attempt_us + minsep_us
    return placed == len(starts_us)
