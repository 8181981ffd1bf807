"""The free time that the minimal phase leaves, and where in it a task's next attempt fits.

A *resource* is a channel, or a task itself: task i is resource i. An attempt holds its own task
for minsep longer on either side, so one test covers both double booking and minsep.
"""

from array import array
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from arqond.model.network import Path
from arqond.model.task import Task, Times
from arqond.scheduler.bonus.heaps import Integers
from arqond.scheduler.compiled import inlined, kernel

ROUTE = 3

_NEVER_US = 2**62
_PASSES = 8
# Each is about a millisecond's work.
_TASKS_SLICE = 500
_CELLS_SLICE = 100_000
_ATTEMPTS_SLICE = 5000

Slices = Callable[[int, int], Iterator[slice]]
"""Cuts a length into slices of a size. Between two, it may raise to stop the work."""


class Needs(NamedTuple):
    """What each task needs. Task i needs `resource[first[i]:first[i + 1]]`.

    These are in order: itself, its two end nodes, and from `ROUTE` on its internal resources.
    """

    first: NDArray[np.uint32]
    resource: NDArray[np.uint32]
    attempt_us: Times
    margin_us: Times
    """By resource: a task's minsep, and 0 for a component."""
    route: NDArray[np.uint32]
    """The same number for all tasks that have the same internal resources."""


class Gaps(NamedTuple):
    """Each resource's gaps, in order and side by side. Its last gap never ends."""

    from_us: Times
    until_us: Times
    last: Integers
    """By resource."""
    cursor: Integers
    """By need: the first gap that the task has not yet ruled out."""


def needs_of(tasks: Sequence[Task], slices: Slices) -> Needs:
    numbers: dict[str, int] = defaultdict(count(len(tasks)).__next__)
    route_numbers: dict[Path, int] = defaultdict(count().__next__)
    resources, first, routes = array("I"), array("I", [0]), array("I")
    attempts_us, margins_us = array("q"), array("q")
    for part in slices(len(tasks), _TASKS_SLICE):
        for index, task in enumerate(tasks[part], part.start):
            resources.append(index)
            resources.extend(map(numbers.__getitem__, task.resources[-1:] + task.resources[:-1]))
            routes.append(route_numbers[min(task.resources[1:-1], task.resources[-2:0:-1])])
            first.append(len(resources))
            attempts_us.append(task.attempt_us)
            margins_us.append(task.minsep_us)
    margins_us.extend([0] * len(numbers))
    return Needs(
        np.frombuffer(first, np.uint32),
        np.frombuffer(resources, np.uint32),
        np.frombuffer(attempts_us, np.int64),
        np.frombuffer(margins_us, np.int64),
        np.frombuffer(routes, np.uint32),
    )


def gaps_between(
    needs: Needs, tasks: NDArray[np.int32], starts_us: Times, shortest_us: int, slices: Slices
) -> Gaps:
    """The gaps between the given attempts, which come in order of start."""
    attempts = np.zeros(len(needs.attempt_us), np.int64)
    for part in slices(len(tasks), _CELLS_SLICE):
        attempts += np.bincount(tasks[part], minlength=len(attempts))
    splits = np.bincount(needs.resource, np.repeat(attempts, np.diff(needs.first)))
    room = splits.astype(np.int64) + 1
    first, cells = np.cumsum(room) - room, int(room.sum())
    gaps = Gaps(np.empty(cells, np.int64), np.empty(cells, np.int64), first, first[needs.resource])
    for part in slices(cells, _CELLS_SLICE):
        gaps.from_us[part], gaps.until_us[part] = 0, _NEVER_US
    for part in slices(len(tasks), _ATTEMPTS_SLICE):
        _occupy(gaps, needs, tasks[part], starts_us[part], shortest_us)
    return gaps


@kernel
def _occupy(
    gaps: Gaps, needs: Needs, tasks: NDArray[np.int32], starts_us: Times, shortest_us: int
) -> None:
    """Keeps no gap that is too short for any task."""
    for row in range(len(tasks)):
        task, start_us = tasks[row], starts_us[row]
        for need in range(needs.first[task], needs.first[task + 1]):
            resource = needs.resource[need]
            gap, margin_us = gaps.last[resource], needs.margin_us[resource]
            if start_us - margin_us - gaps.from_us[gap] >= shortest_us:
                gaps.until_us[gap] = start_us - margin_us
                gap += 1
                gaps.last[resource] = gap
            gaps.from_us[gap] = start_us + needs.attempt_us[task] + margin_us


@inlined
def next_window(
    gaps: Gaps, needs: Needs, task: int, attempt_us: int, earliest_us: int
) -> tuple[int, int, int]:
    """The first and last start of the task's next window, and the work that it took to find.

    A long search stops early, with a time before which nothing fits and a last start of -1.
    For one task, `attempt_us` is always the same, and `earliest_us` never goes back.
    """
    work = 0
    for _ in range(_PASSES):
        tried_us, until_us = earliest_us, _NEVER_US
        for need in range(needs.first[task], needs.first[task + 1]):
            gap = gaps.cursor[need]
            while gaps.until_us[gap] - max(gaps.from_us[gap], earliest_us) < attempt_us:
                gap += 1
            work += gap - gaps.cursor[need] + 1
            gaps.cursor[need] = gap
            earliest_us = max(earliest_us, gaps.from_us[gap])
            until_us = min(until_us, gaps.until_us[gap])
        if earliest_us == tried_us:
            return earliest_us, until_us - attempt_us, work
    return earliest_us, -1, work
