"""The calendar as the `packed` policy sees it: also when each component is free."""

from collections.abc import Mapping, Set

from arqond.model.booking import Booking
from arqond.model.spans import Span
from arqond.model.task import Times
from arqond.scheduler.calendar import Calendar
from arqond.scheduler.packed import timeline

# After more changes than this, working out free time anew is quicker than editing it.
_FEW = 4


class Occupancy(Calendar):
    def __init__(self, interval_us: int) -> None:
        super().__init__()
        self.interval_us = interval_us
        self._free: dict[str, tuple[int, Times]] = {}
        """By component, for the interval that was last asked about."""

    def update(self, changes: Mapping[int, Booking | None]) -> None:
        few = len(changes) <= _FEW
        for task_id in changes.keys() & self.bookings.keys():
            self._toggle(self.bookings[task_id], few)
        super().update(changes)
        for booking in filter(None, changes.values()):
            self._toggle(booking, few)

    def free_in(self, component: str, interval: int) -> Times:
        known = self._free.get(component)
        if not known or known[0] != interval:
            known = self._free[component] = interval, self.free(component, (interval, interval))
        return known[1]

    def free(self, component: str, span: Span, lifted: Set[int] = frozenset()) -> Times:
        """The time that is free in every interval of the span."""
        pieces = self.pieces(self.holders(component, span) - lifted, span)
        return timeline.gaps_between(pieces, self.interval_us)

    def _toggle(self, booking: Booking, edit: bool) -> None:
        for component in self._free.keys() & booking.task.path:
            interval, free = self._free.pop(component)
            if edit:
                for piece in booking.pieces:
                    if piece.first <= interval <= piece.last:
                        free = timeline.toggle(free, timeline.edges_of(piece))
                self._free[component] = interval, free
