"""The calendar: one booking a task, and the only count of the load that they put on components.

A *stretch* is a run of intervals that have the same plan. None is stored: each component has a
table of who holds it when, and a stretch ends wherever the components that are looked at say so.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import count

import numpy as np

from arqond.model.booking import Booking, Piece
from arqond.model.spans import Span, clipped
from arqond.model.task import Task, TaskKind, Times
from arqond.scheduler.profile import Profile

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
        self._tables: defaultdict[str, _Table] = defaultdict(_Table)
        self._sources: defaultdict[str, int] = defaultdict(count().__next__)
        self._varying: set[int] = set()
        """The tasks whose start times differ from one stretch to another."""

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
            for component in _components(old):
                self._tables[component].remove(task_id)
            if new:
                source = -1 if new.is_calibration else self._sources[new.path[0]]
                columns = [
                    (*at, new.busy_us, new.allocation, 1, task_id, source) for at in new.held
                ]
                for component in _components(new):
                    added[component] += columns
        for component in added:
            self._tables[component].add(added[component])

    def holders(self, component: str, span: Span) -> set[int]:
        return set(self._tables[component].within(span)[_ID].tolist())

    def demands_on(self, components: Iterable[str], span: Span) -> set[int]:
        holders = set[int]().union(*(self.holders(name, span) for name in components))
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

    def cuts(self, components: Iterable[str], span: Span) -> list[int]:
        """Where, after the span's first interval, a task arrives or moves. Leaving needs no cut."""
        found: set[int] = set()
        for component in components:
            cells = self._tables[component].within(span)
            found.update(cells[_FIRST, cells[_FIRST] > span[0]].tolist())
            for task_id in self._varying and self._varying.intersection(cells[_ID].tolist()):
                found.update(at for at, _ in self.bookings[task_id].later)
        return sorted(at for at in found if span[0] < at <= span[1])

    def load(self, component: str, span: Span, sources: Collection[str] | None = None) -> Profile:
        """Busy time, of all tasks or of the demands from some end nodes."""
        cells = self._tables[component].within(span)
        if sources is not None:
            cells = cells[:, np.isin(cells[_SOURCE], [self._sources[name] for name in sources])]
        return Profile.of(cells[_FIRST], cells[_LAST], cells[_BUSY], span)

    def peak_us(self, component: str, spans: Iterable[Span]) -> int:
        return max([0, *[self._peak(component, span, _BUSY) for span in spans]])

    def peak_attempts(self, spans: Iterable[Span], component: str = _EVERYWHERE) -> int:
        return max((self._peak(component, span, _ATTEMPTS) for span in spans), default=0)

    def peak_tasks(self, component: str, span: Span) -> int:
        return self._peak(component, span, _ONE)

    def busy_us(self, interval: int) -> Counter[str]:
        """By component."""
        busy_us: Counter[str] = Counter()
        for task_id in self.holders(_EVERYWHERE, (interval, interval)):
            task = self.bookings[task_id].task
            for component in task.path:
                busy_us[component] += task.busy_us
        return busy_us

    def long_calibrations(self, components: Iterable[str]) -> Iterator[Task]:
        for booking in self.calibrations.values():
            task = booking.task
            if task.kind is TaskKind.LONG_CALIBRATION and not set(task.path).isdisjoint(components):
                yield task

    def _peak(self, component: str, span: Span, row: int) -> int:
        table = self._tables[component]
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


def _components(task: Task | None) -> set[str]:
    return (
        {_EVERYWHERE, *task.path} if task and task.kind is not TaskKind.LONG_CALIBRATION else set()
    )
