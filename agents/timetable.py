"""The schedules that a peer holds, and which of their attempts are due. Time is an argument."""

from collections.abc import Callable, Iterator, Set
from dataclasses import dataclass, replace
from typing import Protocol
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from agents.errors import BadArgument
from arqond.model.schedule import ComponentSchedule, TaskEntry
from arqond.model.task import Times
from arqond.protocol.schedule import COLUMNS

CLOCK_TOLERANCE_US = 100_000
PROMISED_AHEAD = 256
"""How many promised attempts of a schedule are looked at before bonus ones are dropped."""

Wanted = Callable[[TaskEntry], bool]
Rows = NDArray[np.intp]


@dataclass(frozen=True, slots=True)
class Attempt:
    """One row of a schedule. `interval` and `id` name it on every component of its path."""

    component: str
    interval: int
    id: int
    start_us: int
    end_us: int
    """Both count from the Unix epoch. A calibration may end in a later interval."""
    bonus: bool
    task: TaskEntry

    @property
    def demand(self) -> int | None:
        return self.task.demand

    @property
    def session(self) -> str | None:
        return self.task.session

    @property
    def stream(self) -> bool:
        """Whether generation goes on after a packet, until `end_us`."""
        return self.task.stream

    @property
    def channel(self) -> int:
        return self.task.channel

    @property
    def generation_us(self) -> int:
        """When set-up ends and generation begins."""
        return self.start_us + self.task.setup_us


def attempts_of(
    schedule: ComponentSchedule, first: int = 0, stop: int | None = None
) -> Iterator[Attempt]:
    """A schedule's rows as objects."""
    return _attempts_in(schedule, slice(first, stop))


def _attempts_in(schedule: ComponentSchedule, which: slice | Rows) -> Iterator[Attempt]:
    begins_us = schedule.begins_us
    columns = (schedule.id, schedule.start_us, schedule.end_us, schedule.bonus, schedule.task)
    rows = zip(*(column[which].tolist() for column in columns), strict=True)
    for attempt_id, start_us, end_us, bonus, task in rows:
        yield Attempt(
            schedule.component,
            schedule.interval,
            attempt_id,
            begins_us + start_us,
            begins_us + end_us,
            bonus,
            schedule.tasks[task],
        )


def only(schedule: ComponentSchedule, wanted: Wanted) -> ComponentSchedule:
    """The same table of tasks, with the attempts of the wanted ones alone."""
    kept = np.array([wanted(task) for task in schedule.tasks], dtype=np.bool_)
    if kept.all():
        return schedule
    rows = kept[schedule.task]
    return replace(schedule, **{name: getattr(schedule, name)[rows] for name in COLUMNS})


def demands_in(schedule: ComponentSchedule) -> set[int]:
    """Those with attempts; the table of tasks may name more."""
    tasks = (schedule.tasks[index] for index in np.unique(schedule.task))
    return {task.demand for task in tasks if task.demand is not None}


def ends_us(schedule: ComponentSchedule) -> int:
    return schedule.begins_us + schedule.interval_us


class Timetable:
    def __init__(self) -> None:
        self.schedules: list[ComponentSchedule] = []
        """In order of time."""
        self.ended: Set[int] = frozenset()
        """Demands whose published attempts are to be skipped."""
        self.stale_before_us = 0

    def holds(self, schedule: ComponentSchedule) -> bool:
        return any(same(schedule, held) for held in self.schedules)

    def displaced_by(self, schedule: ComponentSchedule) -> list[ComponentSchedule]:
        return [held for held in self.schedules if _overlap(schedule, held)]

    def add(self, schedule: ComponentSchedule) -> None:
        """A daemon that has lost its state can publish the same time anew; its last word holds."""
        kept = [held for held in self.schedules if not _overlap(schedule, held)]
        self.schedules = sorted([*kept, schedule], key=lambda held: held.begins_us)

    def remove(self, schedule: ComponentSchedule) -> None:
        self.schedules = [held for held in self.schedules if held is not schedule]

    def compare_clocks(self, daemon_us: int, now_us: int) -> None:
        """Either clock may have stepped. An attempt is stale if one of them says so, and a
        schedule is forgotten only if both say that it is over."""
        self.stale_before_us = daemon_us - CLOCK_TOLERANCE_US
        before_us = min(daemon_us, now_us)
        self.schedules = [held for held in self.schedules if ends_us(held) > before_us]

    def without_ended(self, schedule: ComponentSchedule) -> ComponentSchedule:
        return only(schedule, lambda task: task.demand not in self.ended)


class Rationing(Protocol):
    """Chooses among the attempts that are due, for a reader that cannot take them all."""

    def missed(self, now_us: int) -> None: ...
    def is_wary(self, now_us: int) -> bool: ...
    def keep(
        self, starts_us: Times, bonus: NDArray[np.bool_], later_us: Times, now_us: int
    ) -> NDArray[np.bool_]: ...


class Cursor:
    """Hands out a timetable's attempts: each at most once, and none after its start.

    An attempt is due `lead_us` before it starts. With `batch_us`, those that fall due within that
    time are handed out along with it. With `grace_us`, one that has not ended may be that late.
    With `joins_streams`, so may a stream's by any time, since the rest of it still yields packets.
    With a `shedder`, bonus attempts give way to promised ones once attempts are being missed.
    """

    def __init__(
        self,
        timetable: Timetable,
        wanted: Wanted,
        now_us: int,
        lead_us: int,
        batch_us: int = 0,
        component: str | None = None,
        grace_us: int = 0,
        joins_streams: bool = False,
        shedder: Rationing | None = None,
    ) -> None:
        if lead_us <= 0:
            raise BadArgument("the lead must be above zero, or every attempt would be late")
        self.missed = 0
        """Attempts whose start passed before they were asked for, or that the shedder dropped."""
        self._timetable = timetable
        self._wanted = wanted
        self._component = component
        self._opened_us = now_us
        self._lead_us = lead_us
        self._batch_us = batch_us
        self._grace_us = grace_us
        self._joins_streams = joins_streams
        self._shedder = shedder
        self._promised: WeakKeyDictionary[ComponentSchedule, Rows] = WeakKeyDictionary()
        self._selected: WeakKeyDictionary[ComponentSchedule, ComponentSchedule | None]
        self._selected = WeakKeyDictionary()
        # A component's attempts go out in order of start, so one time marks how far it has got.
        # Missed attempts have their own mark: they can still run if the clock steps back again.
        self._handed_us: dict[str, int] = {}
        self._counted_us: dict[str, int] = {}

    def due_us(self, now_us: int) -> int | None:
        """When `take` will next have something, if the timetable stays as it is."""
        starts = [
            schedule.begins_us + int(schedule.start_us[row])
            for schedule in self._schedules()
            for row in (*self._under_way(schedule, now_us), self._next_row(schedule, now_us))
            if row < len(schedule)
        ]
        return min(starts) - self._lead_us if starts else None

    def take(self, now_us: int) -> list[Attempt]:
        self._count_missed(now_us)
        due_us = self.due_us(now_us)
        if due_us is None or due_us > now_us:
            return []
        horizon_us = now_us + self._lead_us + self._batch_us
        taken: list[Attempt] = []
        due: dict[ComponentSchedule, slice] = {}
        for schedule in self._schedules():
            first, stop = self._next_row(schedule, now_us), _row_at(schedule, horizon_us + 1)
            due[schedule] = slice(first, max(first, stop))
            for row in self._under_way(schedule, now_us):
                taken += attempts_of(schedule, row, row + 1)
                self._handed_us[schedule.component] = taken[-1].start_us + 1
            if first < stop:
                last_us = schedule.begins_us + int(schedule.start_us[stop - 1])
                self._handed_us[schedule.component] = last_us + 1
        if self._shedder and self._shedder.is_wary(now_us):
            taken += self._rationed(self._shedder, due, now_us)
        else:
            for schedule, rows in due.items():
                if rows.start < rows.stop:
                    taken += _attempts_in(schedule, rows)
        taken.sort(key=lambda attempt: attempt.start_us)
        return [attempt for attempt in taken if self.still_on(attempt, now_us)]

    def still_on(self, attempt: Attempt, now_us: int) -> bool:
        """The last check on a taken attempt, for a caller that may have been held up since."""
        if attempt.demand in self._timetable.ended:
            return False
        latest_us = min(attempt.start_us + self._grace_us, attempt.end_us)
        if attempt.stream and self._joins_streams:
            latest_us = attempt.end_us - 1
        stale = latest_us < max(now_us, self._timetable.stale_before_us)
        if stale:
            self._miss(1, now_us)
        return not stale

    def _miss(self, count: int, now_us: int) -> None:
        self.missed += count
        if count and self._shedder:
            self._shedder.missed(now_us)

    def _rationed(
        self, shedder: Rationing, due: dict[ComponentSchedule, slice], now_us: int
    ) -> Iterator[Attempt]:
        starts_us = np.concatenate([s.begins_us + s.start_us[rows] for s, rows in due.items()])
        bonus = np.concatenate([schedule.bonus[rows] for schedule, rows in due.items()])
        later_us = np.concatenate([self._promised_us(s, rows.stop) for s, rows in due.items()])
        order, kept = np.argsort(starts_us, kind="stable"), np.empty(len(bonus), np.bool_)
        kept[order] = shedder.keep(starts_us[order], bonus[order], np.sort(later_us), now_us)
        for schedule, rows in due.items():
            its, kept = np.split(kept, [rows.stop - rows.start])
            if len(its):
                self.missed += int(self._live(schedule, rows)[~its].sum())
                yield from _attempts_in(schedule, rows.start + np.flatnonzero(its))

    def _promised_us(self, schedule: ComponentSchedule, first: int) -> Times:
        """The starts of the next promised attempts, from a row on."""
        if schedule not in self._promised:
            self._promised[schedule] = np.flatnonzero(~schedule.bonus)
        rows = self._promised[schedule]
        rows = rows[rows.searchsorted(first) :][:PROMISED_AHEAD]
        return schedule.begins_us + schedule.start_us[rows]

    def _live(self, schedule: ComponentSchedule, rows: slice) -> NDArray[np.bool_]:
        live = [task.demand not in self._timetable.ended for task in schedule.tasks]
        return np.array(live, np.bool_)[schedule.task[rows]]

    def _schedules(self) -> Iterator[ComponentSchedule]:
        for schedule in self._timetable.schedules:
            if self._component not in (None, schedule.component):
                continue
            if schedule not in self._selected:
                selected = only(schedule, self._wanted)
                # A value that is its own key would never be dropped.
                self._selected[schedule] = None if selected is schedule else selected
            selection = self._selected[schedule]
            yield schedule if selection is None else selection

    def _next_row(self, schedule: ComponentSchedule, now_us: int) -> int:
        handed_us = self._handed_us.get(schedule.component, 0)
        return _row_at(schedule, max(now_us - self._grace_us, handed_us))

    def _under_way(self, schedule: ComponentSchedule, now_us: int) -> list[int]:
        """The rows before the next that can still be joined: one on each channel at most."""
        if not (self._joins_streams and schedule.begins_us < now_us < ends_us(schedule)):
            return []
        first = _row_at(schedule, self._handed_us.get(schedule.component, 0))
        late = slice(first, self._next_row(schedule, now_us))
        running = first + np.flatnonzero(schedule.end_us[late] > now_us - schedule.begins_us)
        return [row for row in running.tolist() if schedule.tasks[schedule.task[row]].stream]

    def _count_missed(self, now_us: int) -> None:
        late_us = now_us - self._grace_us
        for schedule in self._schedules():
            name = schedule.component
            since_us = max(
                self._counted_us.get(name, self._opened_us), self._handed_us.get(name, 0)
            )
            first, stop = _row_at(schedule, since_us), _row_at(schedule, late_us)
            if first < stop:
                lost = self._live(schedule, slice(first, stop))
                lost[[row - first for row in self._under_way(schedule, now_us) if row >= first]] = 0
                self._miss(int(lost.sum()), now_us)
                self._counted_us[name] = min(late_us, ends_us(schedule))


def _row_at(schedule: ComponentSchedule, time_us: int) -> int:
    """The first row that starts at or after the time."""
    return int(schedule.start_us.searchsorted(time_us - schedule.begins_us))


def _overlap(one: ComponentSchedule, other: ComponentSchedule) -> bool:
    return (
        one.component == other.component
        and one.begins_us < ends_us(other)
        and other.begins_us < ends_us(one)
    )


def same(one: ComponentSchedule, other: ComponentSchedule) -> bool:
    return (
        (one.component, one.interval, one.interval_us, one.tasks)
        == (other.component, other.interval, other.interval_us, other.tasks)
    ) and all(np.array_equal(getattr(one, name), getattr(other, name)) for name in COLUMNS)
