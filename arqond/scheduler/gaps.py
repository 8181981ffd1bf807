"""The free time that the minimal phase leaves, and where in it a task's next attempt fits.

A *resource* is a component, or a task itself: task i is resource i. An attempt holds its own
task for minsep longer on either side, so one test covers both double booking and minsep.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from arqond.model.task import Task, Times
from arqond.scheduler.compiled import inlined, kernel
from arqond.scheduler.heaps import Integers

_NEVER_US = 2**62
_PASSES = 8


class Needs(NamedTuple):
    """What each task needs. Task i needs `resource[first[i]:first[i + 1]]`, itself first."""

    first: Integers
    resource: Integers
    attempt_us: Times
    margin_us: Times
    """By resource: a task's minsep, and 0 for a component."""


class Gaps(NamedTuple):
    """Each resource's gaps, in order and side by side. Its last gap never ends."""

    from_us: Times
    until_us: Times
    last: Integers
    """By resource."""
    cursor: Integers
    """By need: the first gap that the task has not yet ruled out."""


def needs_of(tasks: Sequence[Task]) -> Needs:
    numbers: dict[str, int] = defaultdict(count(len(tasks)).__next__)
    components = [numbers[name] for task in tasks for name in task.path]
    first = np.cumsum([0] + [len(task.path) + 1 for task in tasks])
    is_component = np.ones(first[-1], np.bool_)
    is_component[first[:-1]] = False
    resource = np.empty(first[-1], np.int64)
    resource[is_component], resource[first[:-1]] = components, np.arange(len(tasks))
    margin_us = np.zeros(len(tasks) + len(numbers), np.int64)
    margin_us[: len(tasks)] = [task.minsep_us for task in tasks]
    return Needs(first, resource, np.array([t.attempt_us for t in tasks], np.int64), margin_us)


def empty_gaps(needs: Needs, attempts: Integers) -> Gaps:
    """One endless gap a resource, with room for each task's `attempts` to split it."""
    splits = np.bincount(needs.resource, np.repeat(attempts, np.diff(needs.first)))
    room = splits.astype(np.int64) + 1
    first = np.cumsum(room) - room
    from_us, until_us = np.empty(room.sum(), np.int64), np.empty(room.sum(), np.int64)
    from_us[first], until_us[first] = 0, _NEVER_US
    return Gaps(from_us, until_us, first, first[needs.resource])


@kernel
def occupy(
    gaps: Gaps, needs: Needs, tasks: NDArray[np.int32], starts_us: Times, shortest_us: int
) -> None:
    """Takes out attempts, which come in order of start. Keeps no gap that is too short to use."""
    for row in range(len(tasks)):
        task, start_us = tasks[row], starts_us[row]
        for need in range(needs.first[task], needs.first[task + 1]):
            resource = needs.resource[need]
            gap, margin_us = gaps.last[resource], needs.margin_us[resource]
            if start_us - margin_us - gaps.from_us[gap] >= shortest_us:
                gaps.until_us[gap] = start_us - margin_us
                gap += 1
                gaps.until_us[gap] = _NEVER_US
                gaps.last[resource] = gap
            gaps.from_us[gap] = start_us + needs.attempt_us[task] + margin_us


@inlined
def next_window(gaps: Gaps, needs: Needs, task: int, earliest_us: int) -> tuple[int, int, int]:
    """The first and last start of the task's next window, and the work that it took to find.

    A long search stops early, with a time before which nothing fits and a last start of -1.
    `earliest_us` never goes back for one task.
    """
    attempt_us, work = needs.attempt_us[task], 0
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
