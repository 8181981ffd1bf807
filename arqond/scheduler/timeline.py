"""A component's free time, as the ascending edges of its gaps: start, end, start, end and so on.

Gaps never touch, so the same bookings give the same edges in whatever order they were made.
"""

import numpy as np
from numba import njit

from arqond.model.task import Times


def whole(interval_us: int) -> Times:
    return np.array([0, interval_us], dtype=np.int64)


@njit(cache=True)
def toggle(free: Times, starts_us: Times, attempt_us: int) -> Times:
    """Book attempts that lie in free time, or free attempts that were booked."""
    edges = np.empty(len(free) + 2 * len(starts_us), np.int64)
    read = written = 0
    for index in range(2 * len(starts_us)):
        edge = starts_us[index >> 1] + (index & 1) * attempt_us
        while read < len(free) and free[read] <= edge:
            edges[written] = free[read]
            read += 1
            written += 1
        if written and edges[written - 1] == edge:
            written -= 1
        else:
            edges[written] = edge
            written += 1
    for index in range(read, len(free)):
        edges[written] = free[index]
        written += 1
    return edges[:written].copy()


@njit(cache=True)
def common(one: Times, other: Times, shortest_us: int) -> Times:
    """The gaps that both have, but for those shorter than `shortest_us`."""
    edges = np.empty(len(one) + len(other), np.int64)
    i = j = written = 0
    while i < len(one) and j < len(other):
        start, end = max(one[i], other[j]), min(one[i + 1], other[j + 1])
        edges[written], edges[written + 1] = start, end
        written += 2 * (end - start >= shortest_us)
        first_ends = one[i + 1] == end
        i += 2 * first_ends
        j += 2 * (not first_ends)
    return edges[:written]


@njit(cache=True)
def earliest(free: Times, attempt_us: int, minsep_us: int, count: int, interval_us: int) -> Times:
    """Up to `count` starts, each as early as it can be. No other choice fits more of them."""
    starts = np.empty(count, np.int64)
    placed = ready = 0
    for gap in range(0, len(free), 2):
        start, end = max(free[gap], ready), min(free[gap + 1], interval_us - minsep_us)
        while start + attempt_us <= end:
            starts[placed] = start
            placed += 1
            if placed == count:
                return starts
            start += attempt_us + minsep_us
            ready = start
    return starts[:placed]
