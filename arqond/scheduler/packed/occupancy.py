"""The plan as the `packed` policy sees it: who uses each component, and when it is free."""

from collections import Counter, defaultdict
from collections.abc import Container, Mapping

from arqond.model.task import Booking, Times
from arqond.scheduler.packed import timeline

# After more changes than this, working out free time anew is quicker than editing it.
_FEW = 4


class Occupancy:
    def __init__(self, interval_us: int) -> None:
        self.interval_us = interval_us
        self.bookings: dict[int, Booking] = {}
        self.users: defaultdict[str, set[int]] = defaultdict(set)
        self.busy_us: Counter[str] = Counter()
        self.attempts: Counter[str] = Counter()
        self.stretch_us: dict[int, int] = {}
        """From each task's first start to its last end."""
        self._edges: dict[int, Times] = {}
        self._free: dict[str, Times] = {}

    def update(self, changes: Mapping[int, Booking | None]) -> None:
        few = len(changes) <= _FEW
        for task_id in changes.keys() & self.bookings.keys():
            self._count(self.bookings.pop(task_id), self._edges.pop(task_id), -1, few)
            del self.stretch_us[task_id]
        for task_id, booking in changes.items():
            if booking is not None:
                self.bookings[task_id] = booking
                edges = self._edges[task_id] = timeline.edges_of(booking)
                self.stretch_us[task_id] = int(edges[-1] - edges[0])
                self._count(booking, edges, 1, few)

    def free(self, component: str) -> Times:
        if component not in self._free:
            self._free[component] = self.free_without(component, ())
        return self._free[component]

    def free_without(self, component: str, lifted: Container[int]) -> Times:
        booked = [self._edges[user] for user in self.users[component] if user not in lifted]
        return timeline.gaps_between(booked, self.interval_us)

    def _count(self, booking: Booking, edges: Times, sign: int, edit: bool) -> None:
        task, busy_us = booking.task, sign * booking.task.busy_us
        for component in set(task.path):
            self.users[component] ^= {task.id}
            self.busy_us[component] += busy_us
            self.attempts[component] += sign * task.allocation
            free = self._free.pop(component, None)
            if edit and free is not None:
                self._free[component] = timeline.toggle(free, edges)
