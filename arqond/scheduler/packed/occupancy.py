"""The calendar as the `packed` policy sees it: also when each channel is free."""

from collections.abc import Mapping, Set

from arqond.model.booking import Booking
from arqond.model.spans import Span
from arqond.model.task import Times
from arqond.scheduler.calendar import Calendar
from arqond.scheduler.packed import timeline

# After more changes than this, working out free time anew is quicker than editing it.
_FEW = 4
# What is remembered between changes takes at most about 32 MB.
_MOST_EDGES, _EDGES_AN_ENTRY = 4_000_000, 50


class Occupancy(Calendar):
    def __init__(self, interval_us: int) -> None:
        super().__init__()
        self.interval_us = interval_us
        self._free: dict[str, tuple[int, Times]] = {}
        """By channel, for the interval that was last asked about."""
        self._recent: dict[tuple[str, Span], Times] = {}
        """Since the last change. The search for offers asks the same things again and again."""
        self._edges = 0

    def update(self, changes: Mapping[int, Booking | None]) -> None:
        few = len(changes) <= _FEW
        if changes:
            self._forget()
        for task_id in changes.keys() & self.bookings.keys():
            self._toggle(self.bookings[task_id], few)
        super().update(changes)
        for booking in filter(None, changes.values()):
            self._toggle(booking, few)

    def free(self, channel: str, span: Span) -> Times:
        """The time that is free in every interval of the span."""
        # After its last cut, tasks only leave.
        first, last = span = span[0], max(self.cuts([channel], span), default=span[0])
        if first == last and (known := self._free.get(channel)) and known[0] == first:
            return known[1]
        if (free := self._recent.get((channel, span))) is None:
            if self._edges > _MOST_EDGES:
                self._forget()
            free = self._recent[channel, span] = self.free_without(channel, span, set())
            self._edges += len(free) + _EDGES_AN_ENTRY
        if first == last:
            self._free[channel] = first, free
        return free

    def free_without(self, channel: str, span: Span, lifted: Set[int]) -> Times:
        pieces = self.pieces(self.holders(channel, span) - lifted, span)
        return timeline.gaps_between(pieces, self.interval_us)

    def _forget(self) -> None:
        self._recent.clear()
        self._edges = 0

    def _toggle(self, booking: Booking, edit: bool) -> None:
        for channel in self._free.keys() & booking.task.resources:
            interval, free = self._free.pop(channel)
            if edit:
                for piece in booking.pieces:
                    if piece.first <= interval <= piece.last:
                        free = timeline.toggle(free, timeline.edges_of(piece))
                self._free[channel] = interval, free
