"""The `packed` policy: a task books only its own path, and others may use its minsep gaps."""

from collections.abc import Mapping, Sequence

from arqond.model.task import Booking, Task
from arqond.scheduler.packed.occupancy import Occupancy
from arqond.scheduler.packed.repack import repack
from arqond.scheduler.packed.timeline import first_fit
from arqond.scheduler.planner import Bottleneck

# A candidate that takes this much more time than the best is tried only after a repack has failed.
_WASTEFUL = 1.05


class PackedPlanner:
    """A `Planner`: first fit into the path's common free time, or else a repack."""

    def __init__(self, interval_us: int) -> None:
        self.plan = Occupancy(interval_us)
        self._changed: set[int] = set()

    def correct(self, corrections: Mapping[int, Booking | None]) -> None:
        self.plan.update(corrections)
        self._changed -= corrections.keys()

    def admit(self, candidates: Sequence[Task]) -> Task | Bottleneck:
        task_id = candidates[0].id
        old = self._lift(task_id)
        bookings = self._make_room(candidates, thorough=True)
        if bookings is None:
            bottleneck = self._bottleneck(candidates)
            self.plan.update(old)
            return bottleneck
        self.plan.update(bookings)
        self._changed.update(bookings)
        return bookings[task_id].task

    def fits(self, candidates: Sequence[Task]) -> bool:
        old = self._lift(candidates[0].id)
        found = self._make_room(candidates, thorough=False)
        self.plan.update(old)
        return found is not None

    def take_changes(self) -> dict[int, Booking]:
        changed, self._changed = self._changed, set()
        return {task_id: self.plan.bookings[task_id] for task_id in sorted(changed)}

    def _lift(self, task_id: int) -> dict[int, Booking | None]:
        """Takes a task out of the plan, and returns the change that puts it back."""
        old = {task_id: self.plan.bookings.get(task_id)}
        self.plan.update({task_id: None})
        return old

    def _make_room(self, candidates: Sequence[Task], thorough: bool) -> dict[int, Booking] | None:
        ranked = self._ranked(candidates)
        if not ranked:
            return None
        thrifty_us = ranked[0].busy_us * _WASTEFUL
        return (
            self._first_fit([task for task in ranked if task.busy_us <= thrifty_us])
            or repack(self.plan, ranked[0], thorough)
            or self._first_fit([task for task in ranked if task.busy_us > thrifty_us])
        )

    def _first_fit(self, tasks: Sequence[Task]) -> dict[int, Booking] | None:
        for task in tasks:
            # The fullest component is the likeliest to end the search.
            path = sorted(task.path, key=self.plan.busy_us.__getitem__, reverse=True)
            starts_us = first_fit(task, map(self.plan.free, path), self.plan.interval_us)
            if starts_us is not None:
                return {task.id: Booking(task, starts_us)}
        return None

    def _ranked(self, candidates: Sequence[Task]) -> list[Task]:
        """Those that keep every load within 100%, the least strain first."""
        interval_us = self.plan.interval_us
        possible = [
            task
            for task in candidates
            if self._peak_us(task) <= interval_us
            and task.allocation * (task.attempt_us + task.minsep_us) <= interval_us
        ]
        return sorted(possible, key=self._strain)

    def _strain(self, task: Task) -> int:
        """The growth in the sum of cubed loads: time on a full component costs the most."""
        added_us = task.busy_us
        loads_us = [self.plan.busy_us[name] for name in task.path]
        return sum((load_us + added_us) ** 3 - load_us**3 for load_us in loads_us)

    def _peak_us(self, task: Task) -> int:
        return max(map(self.plan.busy_us.__getitem__, task.path)) + task.busy_us

    def _bottleneck(self, candidates: Sequence[Task]) -> Bottleneck:
        """The fullest component of the path that came closest. In a tie, not an end node."""
        path = min(candidates, key=self._peak_us).path
        component = max(path[1:-1] + path, key=self.plan.busy_us.__getitem__)
        return Bottleneck(component, self.plan.busy_us[component] / self.plan.interval_us)
