"""The plan that counts: the controller's own, of which the worker and the store hold copies."""

from collections import Counter
from collections.abc import Iterable

from arqond.model.task import Booking


class Plan:
    def __init__(self, bookings: Iterable[Booking] = ()) -> None:
        self.bookings: dict[int, Booking] = {}
        self.busy_us: Counter[str] = Counter()
        self._to_correct: set[int] = set()
        self._unsaved: set[int] = set()
        for booking in bookings:
            self.book(booking)
        self._unsaved.clear()

    def book(self, booking: Booking) -> None:
        """Takes a booking that the worker made, and so already has."""
        task, old = booking.task, self.bookings.get(booking.task.id)
        if old is None or old.task != task:
            if old:
                self.busy_us.subtract(dict.fromkeys(old.task.path, old.task.busy_us))
            self.busy_us.update(dict.fromkeys(task.path, task.busy_us))
        self.bookings[task.id] = booking
        self._unsaved.add(task.id)

    def remove(self, task_id: int) -> None:
        if booking := self.bookings.pop(task_id, None):
            self.busy_us.subtract(dict.fromkeys(booking.task.path, booking.task.busy_us))
            self._to_correct.add(task_id)
            self._unsaved.add(task_id)

    def mark_stale(self, task_ids: Iterable[int]) -> None:
        """The worker's copy of these tasks is wrong."""
        self._to_correct.update(task_ids)

    def take_corrections(self) -> dict[int, Booking | None]:
        return self._take(self._to_correct)

    def take_unsaved(self) -> dict[int, Booking | None]:
        return self._take(self._unsaved)

    def _take(self, task_ids: set[int]) -> dict[int, Booking | None]:
        taken = {id: self.bookings.get(id) for id in sorted(task_ids)}
        task_ids.clear()
        return taken
