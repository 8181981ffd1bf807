"""Tasks, and the agreements that they serve."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from arqond.model.channels import Channel, channel_key
from arqond.model.demand import Demand
from arqond.model.network import Path, Route
from arqond.model.repeats import Cycle, Outage, Rule, Table, clear_of, count_outside
from arqond.model.spans import FOREVER, Span, between, clipped
from arqond.model.time import to_seconds

Times = NDArray[np.int64]


class TaskKind(StrEnum):
    DEMAND = "demand"
    CALIBRATION = "calibration"
    LONG_CALIBRATION = "long_calibration"
    """It holds no room: demands pause for the whole of the intervals that it runs in."""


@dataclass(frozen=True)
class Task:
    """`allocation` attempts in each interval that it covers, on every component of `path`."""

    id: int
    """Unique in the calendar. A demand's task has the demand's id."""
    path: Path
    """A demand's begins at its source. A calibration's is any components, in any order."""
    attempt_us: int
    minsep_us: int
    allocation: int
    first_interval: int
    last_interval: int
    kind: TaskKind = TaskKind.DEMAND
    pauses: tuple[Span, ...] = ()
    """In order. It gives up its room in these."""
    skips: tuple[Rule, ...] = ()
    """It is not served in these either, but keeps its room, so that they cut no stretches."""
    runs: Cycle | None = None
    """The only intervals that a calibration covers."""
    channels: tuple[tuple[int, ...], ...] = ()
    """What it holds of each component of `path`: a demand one channel, and a calibration all.

    It is empty where that is channel 0 throughout.
    """

    @cached_property
    def resources(self) -> tuple[Channel, ...]:
        """The channels that it holds, in the order of `path`."""
        if not self.channels:
            return self.path
        held = zip(self.path, self.channels, strict=True)
        return tuple(channel_key(name, number) for name, numbers in held for number in numbers)

    @property
    def channel_numbers(self) -> tuple[int, ...]:
        """One for each component of `path`."""
        return tuple(numbers[0] for numbers in self.channels) or (0,) * len(self.path)

    @property
    def is_calibration(self) -> bool:
        return self.kind is not TaskKind.DEMAND

    @property
    def busy_us(self) -> int:
        return self.allocation * self.attempt_us

    @property
    def held(self) -> tuple[Span, ...]:
        """From its first interval to its last, but for its pauses."""
        if not self.pauses:
            return ((self.first_interval, self.last_interval),)
        return between(self.pauses, self.first_interval, self.last_interval)

    def covers(self, interval: int) -> bool:
        return (
            self.first_interval <= interval <= self.last_interval
            and not self._gap_at(interval)
            and (self.runs is None or self.runs.span_at(interval) is not None)
        )

    def is_owed(self, interval: int) -> bool:
        """Whether it is promised attempts in it. A share of 0 never is."""
        return self.allocation > 0 and self.covers(interval)

    def periods(self, first: int, last: int) -> list[Span]:
        """What is left of `held`, from `first` to `last`, when maintenance is taken out."""
        return [(begins, ends) for begins, ends in self._periods(first, last).tolist()]

    def _periods(self, first: int, last: int) -> Table:
        first, last = max(first, self.first_interval), min(last, self.last_interval)
        outages = [rule for rule in self.skips if isinstance(rule, Outage) and first <= last]
        pauses = np.array(self.pauses, np.int64).reshape(-1, 2)
        return clear_of([pauses, *(each.table(first, last) for each in outages)], first, last)

    @cached_property
    def served_intervals(self) -> int:
        """How many a demand's task covers."""
        return self.served_from(self.first_interval)

    def served_from(self, first: int) -> int:
        if not (self.pauses or self.skips):
            return max(self.last_interval + 1 - max(first, self.first_interval), 0)
        cycles = [rule for rule in self.skips if isinstance(rule, Cycle)]
        return count_outside(self._periods(first, FOREVER), cycles)

    def next_served(self, interval: int) -> int | None:
        """The first, from this one on, that a demand's task covers."""
        interval = max(interval, self.first_interval)
        while interval <= self.last_interval and (gap := self._gap_at(interval)):
            interval = gap[1] + 1
        return interval if interval <= self.last_interval else None

    def served(self, first: int, last: int) -> Iterator[int]:
        while first <= last and (found := self.next_served(first)) is not None and found <= last:
            yield found
            first = found + 1

    def covers_any(self, first: int, last: int) -> bool:
        return next(self.served(first, last), None) is not None

    def unserved(self, limit: int) -> list[Span]:
        """The first runs of intervals, between its first and its last, that it does not cover."""
        found: list[Span] = []
        interval: int | None = self.first_interval
        while interval is not None and len(found) < limit:
            first = self._next_gap(interval)
            if first > self.last_interval:
                break
            interval = self.next_served(first)
            found.append((first, self.last_interval if interval is None else interval - 1))
        return found

    def trimmed(self) -> "Task | None":
        """So that it covers its first interval and its last. None if it covers none."""
        if not self.served_intervals or (first := self.next_served(self.first_interval)) is None:
            return None
        last = self.last_interval
        while gap := self._gap_at(last):
            last = gap[0] - 1
        if (first, last) == (self.first_interval, self.last_interval):
            return self
        pauses = clipped(self.pauses, first, last)
        return replace(self, first_interval=first, last_interval=last, pauses=pauses)

    def _gap_at(self, interval: int) -> Span | None:
        if self.pauses:
            pause = self.pauses[bisect_right(self.pauses, (interval, FOREVER)) - 1]
            if pause[0] <= interval <= pause[1]:
                return pause
        for rule in self.skips:
            if span := rule.span_at(interval):
                return span
        return None

    def _next_gap(self, interval: int) -> int:
        """Where the next pause or skip begins, after an interval that it covers."""
        later = self.pauses[bisect_right(self.pauses, (interval, FOREVER)) :]
        starts = [first for first, _ in later[:1]]
        starts += [rule.next_after(interval, self.last_interval) for rule in self.skips]
        return min(starts, default=FOREVER)


@dataclass(frozen=True)
class Agreement:
    """The promise: the task yields `instances` packets, but for a chance of `service_error`."""

    demand: Demand
    revision: int
    task: Task
    route: Route
    """The capabilities as they were believed, before the rate margin."""
    probability: float
    """The chance that one attempt yields a packet, after the rate margin."""
    instances: int
    """0 for a share, which is promised time."""
    service_error: float
    mean_packets: float | None = None
    """What one attempt of a stream should yield, after the rate margin."""
    peak_packet_rate_hz: float | None = None
    """A stream's packets a second while it generates, after the rate margin."""
    steepness: float = 1.0
    """How many times as much its yield changes with the rate as it would on a buffered path."""

    @property
    def packets_per_attempt(self) -> float:
        return self.probability if self.mean_packets is None else self.mean_packets

    def expected_packets(self, attempts: int, busy_us: float) -> float:
        """A stream's bonus attempts have lengths of their own."""
        more_s = to_seconds(busy_us - attempts * self.task.attempt_us)
        return attempts * self.packets_per_attempt + more_s * (self.peak_packet_rate_hz or 0)

    def packet_rate_hz(self, interval_us: int) -> float:
        """What to expect of the minimal allocation, over an interval in which it is served."""
        return self.task.allocation * self.packets_per_attempt / to_seconds(interval_us)
