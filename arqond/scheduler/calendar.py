"""The calendar: one booking a task, and the only count of the load that they put on components.

A *stretch* is a run of intervals that have the same plan. None is stored: each channel has a
table of who holds it when, and a stretch ends wherever the channels that are looked at say so.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import count

import numpy as np

from arqond.model.booking import Booking, Piece
from arqond.model.channels import Channel, channel_key, component_of
from arqond.model.spans import Span, clipped
from arqond.model.task import Task, TaskKind, Times
from arqond.scheduler.profile import Profile, aligned

_FIRST, _LAST, _BUSY, _ATTEMPTS, _ONE, _ID, _SOURCE = range(7)
_EVERYWHERE = ""
"""No component has this name. Every task holds it."""
_REMEMBERED = 64


class _Table:
    """One column for each span that a task holds."""

    def __init__(self) -> None:
        self._cells, self._size = np.empty((7, 4), np.int64), 0
        self.peaks: dict[tuple[Span, int], int] = {}

    def add(self, columns: list[tuple[int, ...]]) -> None:
        size = self._size + len(columns)
        if size > self._cells.shape[1]:
            self._cells = np.concatenate((self._cells, np.empty((7, size), np.int64)), axis=1)
        self._cells[:, self._size : size].T[:] = columns
        self._size = size
        self.peaks.clear()

    def remove(self, task_id: int) -> None:
        for place in np.flatnonzero(self._cells[_ID, : self._size] == task_id)[::-1].tolist():
            self._size -= 1
            self._cells[:, place] = self._cells[:, self._size]
        self.peaks.clear()

    def within(self, span: Span) -> Times:
        cells = self._cells[:, : self._size]
        return cells.compress((cells[_FIRST] <= span[1]) & (cells[_LAST] >= span[0]), axis=1)


class Calendar:
    def __init__(self) -> None:
        self.bookings: dict[int, Booking] = {}
        self.calibrations: dict[int, Booking] = {}
        self.since = 0
        """Earlier intervals have begun, and nothing is looked at or kept for them."""
        self._tables: defaultdict[Channel, _Table] = defaultdict(_Table)
        self._channels: defaultdict[str, set[Channel]] = defaultdict(set)
        """By component, all that have been booked."""
        self._sources: defaultdict[str, int] = defaultdict(count().__next__)
        self._varying: set[int] = set()
        """The tasks whose start times differ from one stretch to another."""
        self._vacated: set[str] = set()

    def task(self, task_id: int) -> Task | None:
        return booking.task if (booking := self.bookings.get(task_id)) else None

    def spans_of(self, task: Task) -> tuple[Span, ...]:
        return clipped(task.held, self.since)

    def update(self, changes: Mapping[int, Booking | None]) -> None:
        """None removes a task, if it is there."""
        added: defaultdict[str, list[tuple[int, ...]]] = defaultdict(list)
        for task_id, booking in changes.items():
            old, new = self.task(task_id), booking and booking.task
            self._store(task_id, booking)
            if old is new or old == new:
                continue
            for channel in _channels(old):
                self._tables[channel].remove(task_id)
            if old and not (new and _only_grows(old, new)):
                self._vacated.update(old.path)
            if new:
                source = -1 if new.is_calibration else self._sources[new.path[0]]
                columns = [
                    (*at, new.busy_us, new.allocation, 1, task_id, source) for at in new.held
                ]
                for channel in _channels(new):
                    added[channel] += columns
        for channel in added:
            self._tables[channel].add(added[channel])
            self._channels[component_of(channel)].add(channel)

    def take_vacated(self) -> set[str]:
        """The components on which a task has given up room since the last call."""
        vacated, self._vacated = self._vacated, set()
        return vacated

    def holders(self, channel: Channel, span: Span) -> set[int]:
        return set(self._tables[channel].within(span)[_ID].tolist())

    def demands_on(self, components: Iterable[str], span: Span) -> set[int]:
        channels = (channel for name in components for channel in self._channels[name])
        holders = set[int]().union(*(self.holders(channel, span) for channel in channels))
        return holders - self.calibrations.keys()

    def pieces(self, task_ids: Iterable[int], span: Span) -> list[Piece]:
        """Whole, for each that overlaps the span."""
        first, last = span
        return [
            piece
            for task_id in task_ids
            for piece in self.bookings[task_id].pieces
            if piece.first <= last and piece.last >= first
        ]

    def cuts(self, channels: Iterable[Channel], span: Span) -> list[int]:
        """Where, after the span's first interval, a task arrives or moves. Leaving needs no cut."""
        found: set[int] = set()
        for channel in channels:
            cells = self._tables[channel].within(span)
            found.update(cells[_FIRST, cells[_FIRST] > span[0]].tolist())
            for task_id in self._varying and self._varying.intersection(cells[_ID].tolist()):
                found.update(at for at, _ in self.bookings[task_id].later)
        return sorted(at for at in found if span[0] < at <= span[1])

    def load(self, channel: Channel, span: Span) -> Profile:
        """Busy time."""
        cells = self._tables[channel].within(span)
        return Profile.of(cells[_FIRST], cells[_LAST], cells[_BUSY], span)

    def least_load(self, component: str, channels: int, span: Span) -> Profile:
        """At each time, that of the emptiest of the component's first so many channels."""
        loads = [self.load(channel_key(component, number), span) for number in range(channels)]
        if channels == 1:
            return loads[0]
        edges, values = aligned(loads)
        return Profile(edges, values.min(axis=0))

    def load_from(self, sources: Collection[str], component: str, span: Span) -> Profile:
        """The busy time of some end nodes' demands, summed over the component's channels."""
        channels = self._channels[component] | {component}
        cells = np.hstack([self._tables[channel].within(span) for channel in channels])
        cells = cells[:, np.isin(cells[_SOURCE], [self._sources[name] for name in sources])]
        return Profile.of(cells[_FIRST], cells[_LAST], cells[_BUSY], span)

    def peak_us(self, channel: Channel, spans: Iterable[Span]) -> int:
        return max([0, *[self._peak(channel, span, _BUSY) for span in spans]])

    def peak_attempts(self, spans: Iterable[Span], channel: Channel = _EVERYWHERE) -> int:
        return max((self._peak(channel, span, _ATTEMPTS) for span in spans), default=0)

    def peak_tasks(self, channel: Channel, span: Span) -> int:
        return self._peak(channel, span, _ONE)

    def busy_us(self, interval: int) -> Counter[str]:
        """By channel."""
        busy_us: Counter[str] = Counter()
        for task_id in self.holders(_EVERYWHERE, (interval, interval)):
            task = self.bookings[task_id].task
            for channel in task.resources:
                busy_us[channel] += task.busy_us
        return busy_us

    def long_calibrations(self, components: Iterable[str]) -> Iterator[Task]:
        for booking in self.calibrations.values():
            task = booking.task
            if task.kind is TaskKind.LONG_CALIBRATION and not set(task.path).isdisjoint(components):
                yield task

    def _peak(self, channel: Channel, span: Span, row: int) -> int:
        table = self._tables[channel]
        if (peak := table.peaks.get((span, row))) is None:
            cells = table.within(span)
            if np.count_nonzero(cells[_FIRST] > span[0]):
                peak = int(Profile.of(cells[_FIRST], cells[_LAST], cells[row], span).values.max())
            else:
                peak = int(cells[row].sum())
            if len(table.peaks) > _REMEMBERED:
                table.peaks.clear()
            table.peaks[span, row] = peak
        return peak

    def _store(self, task_id: int, booking: Booking | None) -> None:
        self._varying.discard(task_id)
        if booking is None:
            self.bookings.pop(task_id, None)
            self.calibrations.pop(task_id, None)
            return
        self.bookings[task_id] = booking
        if booking.later:
            self._varying.add(task_id)
        if booking.task.is_calibration:
            self.calibrations[task_id] = booking


def _only_grows(old: Task, new: Task) -> bool:
    """A revision leaves out the intervals that have closed, which frees nothing."""
    is_as_long = new.held == clipped(old.held, new.first_interval)
    is_as_large = new.resources == old.resources and new.busy_us >= old.busy_us
    return is_as_long and is_as_large


def _channels(task: Task | None) -> set[Channel]:
    return (
        {_EVERYWHERE, *task.resources}
        if task and task.kind is not TaskKind.LONG_CALIBRATION
        else set()
    )
