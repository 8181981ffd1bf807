"""Start times for a task in every interval that it holds: one set if that fits, or else several."""

from collections import defaultdict
from heapq import heappop, heappush

from arqond.model.booking import Booking, Piece
from arqond.model.spans import Span
from arqond.model.task import Task, Times
from arqond.scheduler.packed.occupancy import Occupancy
from arqond.scheduler.packed.repack import repack
from arqond.scheduler.packed.timeline import first_fit

MOST_SPANS = 2000
"""Looked at for one task."""
_CROWDED = 0.5


def place(
    calendar: Occupancy, task: Task, repacks: int, thorough: bool
) -> dict[int, Booking] | None:
    """The task's booking, and those that must move for it. The calendar is left as it is.

    A span that has no common free time is halved, down to single stretches, which are repacked.
    The fullest span goes first, so that a failure shows early.
    """
    todo: list[tuple[int, Span]] = []
    found: defaultdict[int, list[Piece]] = defaultdict(list)

    def push(*spans: Span) -> None:
        for span in spans:
            heappush(todo, (-max(calendar.peak_us(name, [span]) for name in task.resources), span))

    push(*calendar.spans_of(task))
    # One interval is cheaper to look at than a span, and no span that has it can do better.
    blocked = _blocked_interval(calendar, task, todo[0][1]) if todo else None
    if blocked is not None and not repacks:
        return None
    for _ in range(MOST_SPANS):
        if not todo:
            return {id: _moved(calendar, pieces) for id, pieces in found.items()}
        first, last = span = heappop(todo)[1]
        cuts = calendar.cuts(task.resources, span)
        may_fit = blocked is None or not first <= blocked <= last
        if may_fit and (starts_us := _first_fit(calendar, task, span)) is not None:
            found[task.id].append(Piece(first, last, starts_us, task))
        elif cuts:
            push((first, cuts[len(cuts) // 2] - 1), (cuts[len(cuts) // 2], last))
        elif repacks and (pieces := repack(calendar, task, first, thorough)):
            repacks -= 1
            if (until := pieces[0].last) < last:
                push((until + 1, last))
            elif last < task.last_interval:
                until = last
            # Past the task's end the others stay where they are moved to, which saves a cut.
            for piece in pieces:
                found[piece.task.id].append(piece._replace(last=until))
        else:
            break
    return None


def _first_fit(calendar: Occupancy, task: Task, span: Span) -> Times | None:
    # The fullest channel is the likeliest to end the search.
    path = sorted(task.resources, key=lambda name: calendar.peak_us(name, [span]), reverse=True)
    return first_fit(task, (calendar.free(name, span) for name in path), calendar.interval_us)


def _blocked_interval(calendar: Occupancy, task: Task, span: Span) -> int | None:
    """The fullest of a crowded span that has several stretches, if first fit fails there."""
    name = max(task.resources, key=lambda name: calendar.peak_us(name, [span]))
    is_crowded = calendar.peak_us(name, [span]) >= _CROWDED * calendar.interval_us
    if not (is_crowded and calendar.cuts(task.resources, span)):
        return None
    load = calendar.load(name, span)
    at = int(load.edges[load.values.argmax()])
    return at if _first_fit(calendar, task, (at, at)) is None else None


def _moved(calendar: Occupancy, pieces: list[Piece]) -> Booking:
    task, starts_us = pieces[0].task, pieces[0].starts_us
    booking = calendar.bookings.get(task.id) or Booking(task, starts_us)
    return booking.moved(pieces, calendar.since)
