"""The plan: one booking a task, and the only count of the load that they put on components."""

from collections import Counter, defaultdict
from collections.abc import Mapping

from arqond.model.task import Booking, Task


class Plan:
    def __init__(self) -> None:
        self.bookings: dict[int, Booking] = {}
        self.attempts = 0
        self.users: defaultdict[str, set[int]] = defaultdict(set)
        self.busy_us: Counter[str] = Counter()
        self.attempts_on: Counter[str] = Counter()

    def task(self, task_id: int) -> Task | None:
        return booking.task if (booking := self.bookings.get(task_id)) else None

    def update(self, changes: Mapping[int, Booking | None]) -> None:
        """None removes a task, if it is there."""
        for task_id, booking in changes.items():
            old, new = self.task(task_id), booking and booking.task
            if booking:
                self.bookings[task_id] = booking
            elif old:
                del self.bookings[task_id]
            for task, sign in ((old, -1), (new, 1)) if old != new else ():
                if task:
                    self._count(task, sign)

    def _count(self, task: Task, sign: int) -> None:
        attempts, busy_us = sign * task.allocation, sign * task.busy_us
        self.attempts += attempts
        for component in set(task.path):
            self.users[component] ^= {task.id}
            self.busy_us[component] += busy_us
            self.attempts_on[component] += attempts
