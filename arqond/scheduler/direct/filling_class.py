"""One filling class: Calculate Required Time and Direct Allocation.

Direct Allocation runs a class in rounds. With the tasks in order of allocation, attempt k of task
x starts at `round[k] + offset[x]`, where the offset is the summed length of the tasks before x.
Round k + 1 follows round k by the cycle of the tasks that it still holds: the larger of their
summed lengths and their longest length plus minsep. These are the paper's times, in closed form.
"""

from bisect import bisect_left
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from arqond.model.task import Task, Times
from arqond.scheduler.compiled import kernel

_ALLOCATION, _ATTEMPT, _MINSEP, _CYCLE = range(4)


class FillingClass:
    def __init__(self) -> None:
        self.tasks: list[Task] = []
        self._keys: list[tuple[int, int, int]] = []
        self._table = np.empty((8, 4), np.int64)
        self._times: tuple[int, int] | None = (0, 0)

    def add(self, task: Task) -> None:
        key = _order(task)
        place, size = bisect_left(self._keys, key), len(self._keys)
        self._keys.insert(place, key)
        self.tasks.insert(place, task)
        if size == len(self._table):
            self._table = np.concatenate([self._table, self._table])
        self._table[place + 1 : size + 1] = self._table[place:size]
        self._table[place] = task.allocation, task.attempt_us, task.minsep_us, 0
        self._times = None

    def remove(self, task: Task) -> None:
        place, size = bisect_left(self._keys, _order(task)), len(self._keys)
        del self._keys[place], self.tasks[place]
        self._table[place : size - 1] = self._table[place + 1 : size]
        self._times = None

    def times(self) -> tuple[int, int]:
        """From the class's start: when its last attempt ends, and when its last minsep does."""
        if self._times is None:
            self._times = _required_time(self._table, len(self.tasks))
        return self._times

    def allocate(self, start_us: int) -> Iterator[tuple[Task, Times]]:
        self.times()
        table = self._table[: len(self.tasks)]
        cycles_us = np.repeat(table[:, _CYCLE], np.diff(table[:, _ALLOCATION], prepend=1))
        rounds_us = np.concatenate([[0], np.cumsum(cycles_us)])
        for task in self.tasks:
            yield task, rounds_us[: task.allocation] + start_us
            start_us += task.attempt_us


def _order(task: Task) -> tuple[int, int, int]:
    return task.allocation, -task.minsep_us, task.id


@kernel
def _required_time(table: NDArray[np.int64], size: int) -> tuple[int, int]:
    """Fills in the cycles too."""
    summed_us = longest_us = 0
    for x in range(size - 1, -1, -1):
        summed_us += table[x, _ATTEMPT]
        longest_us = max(longest_us, table[x, _ATTEMPT] + table[x, _MINSEP])
        table[x, _CYCLE] = max(summed_us, longest_us)
    end_us, reach_us, rounds = 0, 0, 1
    for x in range(size):
        end_us += (table[x, _ALLOCATION] - rounds) * table[x, _CYCLE] + table[x, _ATTEMPT]
        reach_us = max(reach_us, end_us + table[x, _MINSEP])
        rounds = table[x, _ALLOCATION]
    return end_us, reach_us
