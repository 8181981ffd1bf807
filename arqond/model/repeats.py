"""Intervals that come round again and again, kept as rules rather than lists."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from arqond.model.maintenance import Maintenance
from arqond.model.spans import FOREVER, Span, merged

_MOST_LISTED = 200_000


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

    def count_before(self, interval: int) -> int:
        """From an arbitrary origin, so only differences mean anything."""
        rounds, rest = divmod(interval - self.phase, self.every)
        return rounds * self.length + min(rest, self.length)


@dataclass(frozen=True)
class Outage:
    """Every interval that a maintenance touches."""

    maintenance: Maintenance
    interval_us: int
    zero_us: int = 0

    def span_at(self, interval: int) -> Span | None:
        return spans[0] if (spans := self.spans(interval, interval)) else None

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
        interval_us, zero_us, maintenance = self.interval_us, self.zero_us, self.maintenance
        period_us = zero_us + first * interval_us, zero_us + (last + 1) * interval_us
        starts_us = (start_us - zero_us for start_us in maintenance.starts_us(*period_us))
        return merged(
            (start_us // interval_us, (start_us + maintenance.duration_us - 1) // interval_us)
            for start_us in starts_us
        )


Rule = Cycle | Outage


def count_outside(spans: Sequence[Span], cycles: Iterable[Cycle]) -> int:
    """How many intervals of the spans, which are in order, no cycle takes. It is never too high.

    It is exact unless the cycles take very long to come back into step.
    """
    count = sum(last + 1 - first for first, last in spans)
    joint = sorted(cycles, key=lambda cycle: cycle.every)
    while joint and spans:
        period = min(math.lcm(*(each.every for each in joint)), spans[-1][1] + 1 - spans[0][0])
        if len(joint) > 1 and period // joint[0].every <= _MOST_LISTED:
            return max(count - _count_inside(spans, joint, period), 0)
        rarest = joint.pop()
        count -= sum(rarest.count_before(last + 1) - rarest.count_before(at) for at, last in spans)
    return max(count, 0)


def _count_inside(spans: Sequence[Span], cycles: Sequence[Cycle], period: int) -> int:
    """The cycles' runs are listed for one period from the first span's start."""
    origin = spans[0][0]
    runs = [
        np.arange((each.phase - origin) % each.every - each.every, period, each.every)[:, None]
        + (0, each.length)
        for each in cycles
    ]
    starts, ends = np.sort(np.concatenate(runs).clip(0, period), axis=0).T
    # With both ends sorted, a run adds only what lies beyond the end of the one before.
    starts[1:] = np.maximum(starts[1:], ends[:-1])
    taken = np.cumsum(ends - starts)
    rounds, rest = np.divmod(np.add(spans, (-origin, 1 - origin)), period)
    run = starts.searchsorted(rest, "right") - 1
    before = rounds * taken[-1] + taken[run] - np.maximum(ends[run] - rest, 0)
    return int((before[:, 1] - before[:, 0]).sum())
