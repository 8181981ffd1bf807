"""One interval's schedule: the whole of it, and one component's part."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from arqond.model.booking import Booking
from arqond.model.network import Path
from arqond.model.task import Agreement, Task, Times


@dataclass(frozen=True, eq=False)
class Snapshot:
    """What closing an interval freezes. Its bookings are those of this interval alone."""

    interval: int
    interval_us: int
    bookings: tuple[Booking, ...]
    agreements: Mapping[int, Agreement]
    calibrations: Mapping[int, str]
    """The name of each calibration, by its task's id."""
    paused: tuple[Task, ...] = ()
    """Of agreements that do not cover the interval, but may have bonus attempts in it."""
    run_lengths_us: Mapping[int, int] = field(default_factory=dict)
    """For a calibration that an interval's end cuts: its whole length, or 0 where it goes on."""
    channels: Mapping[str, int] = field(default_factory=dict)
    """How many are in use, for the components that have more than one."""
    breached: frozenset[int] = frozenset()
    """The agreements whose ends were told that they run without their promise."""

    @property
    def tasks(self) -> tuple[Task, ...]:
        return *(booking.task for booking in self.bookings), *self.paused


@dataclass(frozen=True, eq=False)
class Schedule:
    """One row an attempt, in order of start. An attempt's id is its row."""

    interval: int
    interval_us: int
    tasks: tuple[Task, ...]
    task: NDArray[np.int32]
    """Indices into `tasks`."""
    start_us: Times
    """From the interval's start."""
    bonus: NDArray[np.bool_]
    length_us: Times | None = None
    """None where every attempt has its task's length. A stream's bonus attempts have their own."""

    def __len__(self) -> int:
        return len(self.start_us)

    def lengths_us(self) -> Times:
        if self.length_us is not None:
            return self.length_us
        return np.array([task.attempt_us for task in self.tasks], dtype=np.int64)[self.task]

    def end_us(self) -> Times:
        return self.start_us + self.lengths_us()

    def only(self, wanted: NDArray[np.bool_]) -> "Schedule":
        """Without the tasks that are not wanted, and their attempts."""
        if wanted.all():
            return self
        rows, places = wanted[self.task], np.cumsum(wanted, dtype=np.int32) - 1
        return replace(
            self,
            tasks=tuple(compress(self.tasks, wanted)),
            task=places[self.task[rows]],
            start_us=self.start_us[rows],
            bonus=self.bonus[rows],
            length_us=None if self.length_us is None else self.length_us[rows],
        )

    def totals(self) -> list[tuple[int, int]]:
        """By task: its attempts, and their time."""
        counts = np.bincount(self.task, minlength=len(self.tasks)).tolist()
        if self.length_us is None:
            return [(n, n * task.attempt_us) for task, n in zip(self.tasks, counts, strict=True)]
        summed = np.bincount(self.task, self.length_us, len(self.tasks))
        return list(zip(counts, map(int, summed), strict=True))

    def bonus_attempts(self) -> list[int]:
        """By task."""
        counts: list[int] = np.bincount(self.task[self.bonus], minlength=len(self.tasks)).tolist()
        return counts

    def bonus_us_by_task(self) -> list[int]:
        if self.length_us is None:
            counts = zip(self.tasks, self.bonus_attempts(), strict=True)
            return [count * task.attempt_us for task, count in counts]
        summed = np.bincount(self.task[self.bonus], self.length_us[self.bonus], len(self.tasks))
        return list(map(int, summed))

    def bonus_us(self) -> Counter[str]:
        """By component, summed over its channels."""
        busy_us: Counter[str] = Counter()
        for task, its_us in zip(self.tasks, self.bonus_us_by_task(), strict=True):
            busy_us.update(dict.fromkeys(task.path, its_us))
        return busy_us


@dataclass(frozen=True)
class TaskEntry:
    """What one component needs to know to run a task's attempts."""

    demand: int | None
    """None for a calibration."""
    revision: int
    path: Path
    neighbours: tuple[str, ...]
    """The components before and after this one on the path; an end node has one."""
    setup_us: int
    minsep_us: int
    pairs: int
    window_us: int
    fidelity: float
    calibration: str | None = None
    session: str | None = None
    peer: str | None = None
    role: Literal["source", "destination"] | None = None
    """Session, peer and role are given to end nodes alone."""
    stream: bool = False
    """After each packet, generation rests for `minsep_us` and goes on, until the attempt ends."""
    channel: int = 0
    """Of this component. Attempts on different channels may overlap; a calibration holds all."""


@dataclass(frozen=True, eq=False)
class ComponentSchedule:
    """One component's attempts in order of start, as columns."""

    component: str
    interval: int
    interval_us: int
    tasks: tuple[TaskEntry, ...]
    task: NDArray[np.int32]
    """Indices into `tasks`."""
    start_us: Times
    end_us: Times
    """Both count from the interval's start."""
    bonus: NDArray[np.bool_]
    id: NDArray[np.int32]
    """Unique within the interval, and the same on every component of the path."""

    def __len__(self) -> int:
        return len(self.start_us)

    @property
    def begins_us(self) -> int:
        """The interval's start, from the Unix epoch."""
        return self.interval * self.interval_us

    @classmethod
    def empty(cls, component: str, interval: int, interval_us: int) -> "ComponentSchedule":
        indices, times = np.empty(0, np.int32), np.empty(0, np.int64)
        bonus = np.empty(0, np.bool_)
        return cls(component, interval, interval_us, (), indices, times, times, bonus, indices)
