"""Many binary min-heaps of integers in one array, for compiled loops."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from arqond.scheduler.compiled import inlined

Integers = NDArray[np.int64]


class Heaps(NamedTuple):
    values: Integers
    first: Integers
    """Where each heap begins in `values`."""
    size: Integers


def empty_heaps(capacities: Integers) -> Heaps:
    first = np.cumsum(capacities) - capacities
    return Heaps(np.empty(capacities.sum(), np.int64), first, np.zeros_like(first))


@inlined
def least(heaps: Heaps, heap: int) -> int:
    value: int = heaps.values[heaps.first[heap]]
    return value


@inlined
def push(heaps: Heaps, heap: int, value: int) -> None:
    values, first, hole = heaps.values, heaps.first[heap], heaps.size[heap]
    heaps.size[heap] += 1
    while hole > 0 and values[first + ((hole - 1) >> 1)] > value:
        values[first + hole] = values[first + ((hole - 1) >> 1)]
        hole = (hole - 1) >> 1
    values[first + hole] = value


@inlined
def pop(heaps: Heaps, heap: int) -> int:
    values, first, size = heaps.values, heaps.first[heap], heaps.size[heap] - 1
    heaps.size[heap] = size
    top: int = values[first]
    last, hole, child = values[first + size], 0, 1
    while child < size:
        # The slot past the end still holds `last`, so it is safe to compare.
        child += values[first + child + 1] < values[first + child]
        if last <= values[first + child]:
            break
        values[first + hole] = values[first + child]
        hole, child = child, 2 * child + 1
    values[first + hole] = last
    return top
