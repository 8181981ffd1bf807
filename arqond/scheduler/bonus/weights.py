"""Groups' weights, as how far one bonus attempt sends a task back in the round robin."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from arqond.model.network import Group
from arqond.model.task import Task
from arqond.scheduler.bonus.heaps import Integers

# Beside the count of attempts and a task's rank, this leaves a turn within 63 bits.
_LONGEST = 2**16


def strides(tasks: Sequence[Task], groups: Sequence[Group]) -> Integers:
    """0 is for a task that gets none. With no groups, every attempt counts alike.

    Otherwise time is shared by weight. A group's demands on one resource share its weight, and
    any other demand has a weight of 1.
    """
    if not groups:
        return np.ones(len(tasks), np.int64)
    numbers = {member: number for number, group in enumerate(groups) for member in group.members}
    owners = [None if task.is_calibration else numbers.get(task.path[0]) for task in tasks]
    rivals = Counter(
        (owner, name) for owner, task in zip(owners, tasks, strict=True) for name in task.path
    )
    costs = np.array([task.attempt_us for task in tasks], float)
    for place, owner in enumerate(owners):
        if owner is not None:
            sharers = max(rivals[owner, name] for name in tasks[place].path)
            costs[place] *= sharers / weight if (weight := groups[owner].bonus_weight) else 0
    found: Integers = np.ceil(costs * (_LONGEST / max(costs.max(), 1))).astype(np.int64)
    return found
