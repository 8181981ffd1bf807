"""The `packed` policy: a task books only its own path, and others may use its minsep gaps."""

from collections.abc import Mapping, Sequence

from arqond.model.booking import Booking
from arqond.model.task import Task
from arqond.scheduler.packed.occupancy import Occupancy
from arqond.scheduler.packed.stretches import place
from arqond.scheduler.planner import Bottleneck

# A candidate that takes this much more time than the best is tried only after a repack has failed.
_WASTEFUL = 1.05
# Stretches that are repacked for one task, in earnest and for a quick guess.
_REPACKS, _QUICK_REPACKS = 64, 8


class PackedPlanner:
    """A `Planner`: first fit into the path's common free time, or else a repack."""

    def __init__(self, interval_us: int) -> None:
        self.calendar = Occupancy(interval_us)
        self._changed: set[int] = set()

    def correct(self, corrections: Mapping[int, Booking | None]) -> None:
        self.calendar.update(corrections)
        self._changed -= corrections.keys()

    def admit(self, candidates: Sequence[Task]) -> Task | None:
        if not (bookings := self._make_room(candidates, thorough=True)):
            return None
        self.calendar.update(bookings)
        self._changed.update(bookings)
        return bookings[candidates[0].id].task

    def fits(self, candidates: Sequence[Task]) -> bool:
        return self._make_room(candidates, thorough=False) is not None

    def in_the_way_of(self, calibration: Booking) -> set[int]:
        calendar, task, found = self.calendar, calibration.task, set()
        from_us = calibration.starts_us
        for span in calendar.spans_of(task):
            for piece in calendar.pieces(calendar.demands_on(task.path, span), span):
                begun = piece.starts_us.searchsorted(from_us + task.attempt_us)
                ended = piece.starts_us.searchsorted(from_us - piece.task.attempt_us, "right")
                if (begun > ended).any():
                    found.add(piece.task.id)
        return found

    def take_changes(self) -> dict[int, Booking]:
        changed, self._changed = self._changed, set()
        return {task_id: self.calendar.bookings[task_id] for task_id in sorted(changed)}

    def _make_room(self, candidates: Sequence[Task], thorough: bool) -> dict[int, Booking] | None:
        ranked = self._ranked(candidates)
        if not ranked:
            return None
        thrifty_us = ranked[0].busy_us * _WASTEFUL
        tries = [
            *((task, 0) for task in ranked if task.busy_us <= thrifty_us),
            (ranked[0], _REPACKS if thorough else _QUICK_REPACKS),
            *((task, 0) for task in ranked if task.busy_us > thrifty_us),
        ]
        return next(filter(None, (place(self.calendar, *each, thorough) for each in tries)), None)

    def _ranked(self, candidates: Sequence[Task]) -> list[Task]:
        """Those that keep every load within 100%, the least strain first."""
        interval_us, strains = self.calendar.interval_us, {}
        for task in candidates:
            loads_us, added_us = self._loads_us(task).values(), task.busy_us
            span_us = task.allocation * (task.attempt_us + task.minsep_us)
            if max(max(loads_us) + added_us, span_us) <= interval_us:
                # The growth in the sum of cubed loads: time on a full component costs the most.
                strains[task] = sum((each + added_us) ** 3 - each**3 for each in loads_us)
        return sorted(strains, key=strains.__getitem__)

    def _loads_us(self, task: Task) -> dict[str, int]:
        spans = self.calendar.spans_of(task)
        return {name: self.calendar.peak_us(name, spans) for name in task.resources}

    def bottleneck(self, candidates: Sequence[Task]) -> Bottleneck:
        """The fullest channel of the path that came closest. In a tie, not an end node."""
        task = min(candidates, key=lambda each: max(self._loads_us(each).values()) + each.busy_us)
        loads_us = self._loads_us(task)
        channel = max(task.resources[1:-1] + task.resources, key=loads_us.__getitem__)
        return Bottleneck(channel, loads_us[channel] / self.calendar.interval_us)
