"""A task's place in the calendar."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from arqond.model.spans import FOREVER, clipped
from arqond.model.task import Task, TaskKind, Times


class Piece(NamedTuple):
    """Intervals in which a task holds its room at the same start times."""

    first: int
    last: int
    starts_us: Times
    task: Task


def attempts_of(pieces: Sequence[Piece]) -> tuple[Times, Times]:
    """The starts and the ends."""
    columns = [piece.starts_us for piece in pieces]
    lengths_us = np.array([piece.task.attempt_us for piece in pieces], np.int64)
    starts_us = np.concatenate([np.empty(0, np.int64), *columns])
    return starts_us, starts_us + lengths_us.repeat(np.fromiter(map(len, columns), np.intp))


@dataclass(frozen=True, eq=False)
class Booking:
    """A task's minimal attempts. Taking bookings out of a sound calendar leaves a sound one."""

    task: Task
    starts_us: Times
    """Ascending, from the interval's start; never written to once booked."""
    later: tuple[tuple[int, Times], ...] = ()
    """Other start times, each with the interval from which on it holds. In order."""

    def __reduce__(self) -> tuple[object, ...]:
        """Without its `pieces`, which a check must work out for itself."""
        return Booking, (self.task, self.starts_us, self.later)

    def starts_at(self, interval: int) -> Times:
        place = self.later and bisect_right(self.later, interval, key=itemgetter(0))
        return self.later[place - 1][1] if place else self.starts_us

    @cached_property
    def pieces(self) -> tuple[Piece, ...]:
        if self.task.kind is TaskKind.LONG_CALIBRATION or not self.task.allocation:
            return ()
        held, layouts = self.task.held, [(-FOREVER, self.starts_us), *self.later]
        lasts = [*(first - 1 for first, _ in self.later), FOREVER]
        return tuple(
            Piece(*span, starts_us, self.task)
            for (first, starts_us), last in zip(layouts, lasts, strict=True)
            for span in clipped(held, first, last)
        )

    def moved(self, pieces: Iterable[Piece], since: int) -> "Booking":
        """With the pieces, which must not overlap, for its own. The past is forgotten."""
        layouts, begins = dict(self.later), max(since, self.task.first_interval)
        for piece in sorted(pieces, key=itemgetter(0)):
            layouts = {
                at: each for at, each in layouts.items() if not piece.first < at <= piece.last
            }
            layouts[piece.first] = piece.starts_us
            layouts[piece.last + 1] = self.starts_at(piece.last + 1)
        kept = [(begins, self.starts_us)]
        for at, starts_us in sorted(layouts.items(), key=itemgetter(0)):
            if at <= begins:
                kept = [(begins, starts_us)]
            elif at <= self.task.last_interval and starts_us.tobytes() != kept[-1][1].tobytes():
                kept.append((at, starts_us))
        return Booking(self.task, kept[0][1], tuple(kept[1:]))
