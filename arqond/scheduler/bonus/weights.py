"""Weights, as how far one bonus attempt sends a task back in the round robin."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from arqond.model.network import Group
from arqond.model.task import Task
from arqond.scheduler.bonus.gaps import Slices
from arqond.scheduler.bonus.heaps import Integers

# How far a whole interval would send the lightest task back. With its rank, a turn fits 63 bits.
_FURTHEST = 2**40
BEHIND_ALL = 2 * _FURTHEST
"""A task that starts this far back gets only the time that those at the front cannot use."""
_TASKS_SLICE = 300


def strides(
    tasks: Sequence[Task],
    groups: Sequence[Group],
    attempt_shares: NDArray[np.float64],
    favours: NDArray[np.float64],
    slices: Slices,
) -> Integers:
    """For attempts of these shares of the interval. 0 is for a task with no weight or no favour.

    Time is shared by weight. A group's demands on one resource share its weight, each by its
    favour. All other demands there share a weight of 1 for each of them.
    """
    weights = _weights(tasks, groups, favours.tolist(), slices) if groups else favours
    lightest = weights.min(where=weights > 0, initial=np.inf)
    costs = np.divide(lightest, weights, np.zeros(len(tasks)), where=weights > 0)
    found: Integers = np.ceil(costs * attempt_shares * _FURTHEST).astype(np.int64)
    return found


def _weights(
    tasks: Sequence[Task], groups: Sequence[Group], favours: list[float], slices: Slices
) -> NDArray[np.float64]:
    numbers = {member: number for number, group in enumerate(groups) for member in group.members}
    owners = [numbers.get(task.path[0]) for task in tasks]
    rivals: defaultdict[tuple[int | None, str], list[float]] = defaultdict(lambda: [0, 0])
    for part in slices(len(tasks), _TASKS_SLICE):
        for task, owner, favour in zip(tasks[part], owners[part], favours[part], strict=True):
            for name in task.resources if favour else ():
                rivals[owner, name][0] += 1
                rivals[owner, name][1] += favour
    weights = np.zeros(len(tasks))
    for part in slices(len(tasks), _TASKS_SLICE):
        for place, task in enumerate(tasks[part], part.start):
            if favour := favours[place]:
                owner = owners[place]
                count, summed = max(rivals[owner, name] for name in task.resources)
                shared = count if owner is None else groups[owner].bonus_weight or 0
                weights[place] = shared * favour / summed
    return weights
