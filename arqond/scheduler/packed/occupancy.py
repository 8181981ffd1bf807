"""The plan as the `packed` policy sees it: also when each component is free."""

from collections.abc import Container, Mapping

from arqond.model.task import Booking, Times
from arqond.scheduler.packed import timeline
from arqond.scheduler.plan import Plan

# After more changes than this, working out free time anew is quicker than editing it.
_FEW = 4


class Occupancy(Plan):
    def __init__(self, interval_us: int) -> None:
        super().__init__()
        self.interval_us = interval_us
        self.stretch_us: dict[int, int] = {}
        """From each task's first start to its last end."""
        self._edges: dict[int, Times] = {}
        self._free: dict[str, Times] = {}

    def update(self, changes: Mapping[int, Booking | None]) -> None:
        few = len(changes) <= _FEW
        for task_id in changes.keys() & self.bookings.keys():
            self._toggle(self.bookings[task_id], self._edges.pop(task_id), few)
            del self.stretch_us[task_id]
        super().update(changes)
        for task_id, booking in changes.items():
            if booking is not None:
                edges = self._edges[task_id] = timeline.edges_of(booking)
                self.stretch_us[task_id] = int(edges[-1] - edges[0])
                self._toggle(booking, edges, few)

    def free(self, component: str) -> Times:
        if component not in self._free:
            self._free[component] = self.free_without(component, ())
        return self._free[component]

    def free_without(self, component: str, lifted: Container[int]) -> Times:
        booked = [self._edges[user] for user in self.users[component] if user not in lifted]
        return timeline.gaps_between(booked, self.interval_us)

    def _toggle(self, booking: Booking, edges: Times, edit: bool) -> None:
        for component in set(booking.task.path):
            free = self._free.pop(component, None)
            if edit and free is not None:
                self._free[component] = timeline.toggle(free, edges)
