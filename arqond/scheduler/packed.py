"""The `packed` policy: a task books only its own path, and others may use its minsep gaps."""

from collections import Counter
from collections.abc import Mapping, Sequence

from arqond.model.task import Booking, Task, Times
from arqond.scheduler import timeline
from arqond.scheduler.planner import Bottleneck


class PackedPlanner:
    def __init__(self, interval_us: int) -> None:
        self._interval_us = interval_us
        self._whole = timeline.whole(interval_us)
        self._bookings: dict[int, Booking] = {}
        self._free: dict[str, Times] = {}
        self._busy_us: Counter[str] = Counter()
        self._changes: dict[int, Booking] = {}

    def correct(self, corrections: Mapping[int, Booking | None]) -> None:
        for task_id in corrections:
            self._changes.pop(task_id, None)
            if task_id in self._bookings:
                self._toggle(self._bookings.pop(task_id), -1)
        for task_id, booking in corrections.items():
            if booking is not None:
                self._bookings[task_id] = booking
                self._toggle(booking, 1)

    def admit(self, candidates: Sequence[Task]) -> Task | Bottleneck:
        old = self._bookings.get(candidates[0].id)
        self.correct({candidates[0].id: None})
        for task in candidates:
            free = self._whole
            for name in task.path:
                free = timeline.common(free, self._free.get(name, self._whole), task.attempt_us)
            starts = timeline.earliest(
                free, task.attempt_us, task.minsep_us, task.allocation, self._interval_us
            )
            if len(starts) == task.allocation:
                self.correct({task.id: Booking(task, starts)})
                self._changes[task.id] = self._bookings[task.id]
                return task
        name = max(candidates[0].path, key=self._busy_us.__getitem__)
        bottleneck = Bottleneck(name, self._busy_us[name] / self._interval_us)
        self.correct({candidates[0].id: old})
        return bottleneck

    def fits(self, candidates: Sequence[Task]) -> bool:
        old = self._bookings.get(candidates[0].id)
        admitted = isinstance(self.admit(candidates), Task)
        self.correct({candidates[0].id: old})
        return admitted

    def take_changes(self) -> dict[int, Booking]:
        changes, self._changes = self._changes, {}
        return changes

    def _toggle(self, booking: Booking, sign: int) -> None:
        for name in booking.task.path:
            free = self._free.get(name, self._whole)
            self._free[name] = timeline.toggle(free, booking.starts_us, booking.task.attempt_us)
            self._busy_us[name] += sign * booking.task.busy_us
