"""Intervals that come round again and again, kept as rules rather than lists."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from arqond.model.maintenance import Maintenance
from arqond.model.spans import FOREVER, Span, merged

_MOST_LISTED = 200_000

Table = NDArray[np.int64]
"""One row a span, for when there may be very many."""


@dataclass(frozen=True)
class Cycle:
    """`length` intervals in a row, from each k for which k % every == phase."""

    every: int
    phase: int = 0
    length: int = 1

    def span_at(self, interval: int) -> Span | None:
        first = interval - (interval - self.phase) % self.every
        return (first, first + self.length - 1) if interval < first + self.length else None

    def next_after(self, interval: int, last: int) -> int:
        """Where the next run begins."""
        return interval + 1 + (self.phase - interval - 1) % self.every

    def count_before(self, intervals: Table) -> Table:
        """From an arbitrary origin, so only differences mean anything."""
        rounds, rest = np.divmod(intervals - self.phase, self.every)
        counts: Table = rounds * self.length + np.minimum(rest, self.length)
        return counts


@dataclass(frozen=True)
class Outage:
    """Every interval that a maintenance touches."""

    maintenance: Maintenance
    interval_us: int
    zero_us: int = 0

    def span_at(self, interval: int) -> Span | None:
        begins_us = self.zero_us + interval * self.interval_us
        is_out = self.maintenance.starts_us(begins_us, begins_us + self.interval_us)
        return self.spans(interval, interval)[0] if is_out else None

    def next_after(self, interval: int, last: int) -> int:
        """Where the next outage begins, after an interval that is clear. It looks up to `last`."""
        reach = 1
        while not (spans := self.spans(interval, min(interval + reach, last))):
            if interval + reach >= last:
                return FOREVER
            reach *= 16
        return spans[0][0]

    def spans(self, first: int, last: int) -> tuple[Span, ...]:
        """Whole, for each outage that overlaps `first` to `last`."""
        return merged(map(tuple, self.table(first, last).tolist()))

    def table(self, first: int, last: int) -> Table:
        """The same, for a long time. Its spans may touch and overlap."""
        interval_us, zero_us, maintenance = self.interval_us, self.zero_us, self.maintenance
        period_us = zero_us + first * interval_us, zero_us + (last + 1) * interval_us
        starts_us = np.array(maintenance.starts_us(*period_us), np.int64) - zero_us
        return np.add.outer(starts_us, (0, maintenance.duration_us - 1)) // interval_us


Rule = Cycle | Outage


def clear_of(gaps: Iterable[Table], first: int, last: int) -> Table:
    """What the gaps leave of `first` to `last`, in order."""
    outside = [[-FOREVER, first - 1], [last + 1, FOREVER]]
    firsts, lasts = np.sort(np.concatenate([outside, *gaps]), axis=0).T
    spans = np.column_stack((lasts[:-1] + 1, firsts[1:] - 1))
    clear: Table = spans[spans[:, 0] <= spans[:, 1]]
    return clear


def count_outside(spans: Table, cycles: Iterable[Cycle]) -> int:
    """How many intervals of the spans, which are in order, no cycle takes. It is never too high.

    It is exact unless the cycles take very long to come back into step.
    """
    bounds = np.add(spans, (0, 1))
    count = int(np.diff(bounds).sum())
    joint = sorted(cycles, key=lambda cycle: cycle.every)
    while joint and len(spans):
        period = min(math.lcm(*(each.every for each in joint)), int(bounds[-1, 1] - bounds[0, 0]))
        if len(joint) > 1 and period // joint[0].every <= _MOST_LISTED:
            return max(count - _count_inside(bounds, joint, period), 0)
        count -= int(np.diff(joint.pop().count_before(bounds)).sum())
    return max(count, 0)


def _count_inside(bounds: Table, cycles: Sequence[Cycle], period: int) -> int:
    """The cycles' runs are listed for one period from the first span's start."""
    origin = int(bounds[0, 0])
    runs = [
        np.arange((each.phase - origin) % each.every - each.every, period, each.every)[:, None]
        + (0, each.length)
        for each in cycles
    ]
    starts, ends = np.sort(np.concatenate(runs).clip(0, period), axis=0).T
    # With both ends sorted, a run adds only what lies beyond the end of the one before.
    starts[1:] = np.maximum(starts[1:], ends[:-1])
    taken = np.cumsum(ends - starts)
    rounds, rest = np.divmod(bounds - origin, period)
    run = starts.searchsorted(rest, "right") - 1
    before = rounds * taken[-1] + taken[run] - np.maximum(ends[run] - rest, 0)
    return int((before[:, 1] - before[:, 0]).sum())
