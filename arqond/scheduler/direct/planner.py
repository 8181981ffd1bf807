"""The paper's policy: tasks in filling classes, and classes one after another.

Classes run in the order backbone, junction, EGI, then by name. Each starts when
every earlier class that shares a component with it has ended. A class's components are its
associated resources and the paths of its tasks, end nodes included. A class ends before any
calibration that one of its tasks would meet. There is one plan, so a task holds its room from
its acceptance on.
"""

from bisect import insort
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from arqond.model.booking import Booking
from arqond.model.network import Kind, Partition
from arqond.model.spans import overlap
from arqond.model.task import Task, TaskKind
from arqond.scheduler.calendar import Calendar
from arqond.scheduler.direct.filling_class import FillingClass
from arqond.scheduler.planner import Bottleneck

_BACKBONE, _JUNCTION, _EGI = range(3)

_Cell = tuple[int, str]
"""A cell of the path partition: its kind, and its area or its channel of an EGI."""


@dataclass(eq=False, slots=True)
class _Slot:
    """A filling class and its place in the interval."""

    cell: _Cell
    members: FillingClass = field(default_factory=FillingClass)
    holds: dict[str, int] = field(default_factory=dict)
    """For each of its components, how many reasons it has to hold it."""
    earlier: dict["_Slot", int] = field(default_factory=dict)
    """The classes that it waits for, and how many components it shares with each."""
    deadlines_us: dict[int, int] = field(default_factory=dict)
    """By task, when the first calibration that it would meet begins."""
    start_us: int = 0
    end_us: int = 0
    booked_at_us: int | None = None
    """The start at which the bookings are known to be its direct allocation."""


class DirectPlanner:
    """A `Planner`. Admission looks at the tasks alone; their times are made on request."""

    def __init__(self, interval_us: int, partition: Partition) -> None:
        self._interval_us = interval_us
        self._partition = partition
        self._areas: dict[str, list[str]] = defaultdict(list)
        for resource, area in partition.areas.items():
            self._areas[area].append(resource)
        self._slots: dict[_Cell, _Slot] = {}
        self._in_order: list[_Slot] = []
        self._holders: dict[str, list[_Slot]] = defaultdict(list)
        self._active: dict[int, tuple[Task, _Slot]] = {}
        self.calendar = Calendar()
        self._admitted: dict[int, Task] = {}
        """The tasks that still lack a booking."""

    def correct(self, corrections: Mapping[int, Booking | None]) -> None:
        calibrations = dict(self.calendar.calibrations)
        self.calendar.update(corrections)
        for task_id, booking in corrections.items():
            self._admitted.pop(task_id, None)
            self._remove(task_id)
            if booking and not booking.task.is_calibration and booking.task.allocation:
                self._add(booking.task)
        if calibrations != self.calendar.calibrations:
            for task, slot in self._active.values():
                self._set_deadline(task, slot)

    def admit(self, candidates: Sequence[Task]) -> Task | None:
        if chosen := self._add_first_that_fits(candidates):
            self._admitted[chosen.id] = chosen
        return chosen

    def fits(self, candidates: Sequence[Task]) -> bool:
        chosen = self._add_first_that_fits(candidates)
        self._remove(candidates[0].id)
        return chosen is not None

    def in_the_way_of(self, calibration: Booking) -> set[int]:
        return {id for id, (task, _) in self._active.items() if _meet(task, calibration.task)}

    def take_changes(self) -> dict[int, Booking]:
        """Lays out the whole plan anew, so old and returned bookings never mix two layouts."""
        if not self._admitted:
            return {}
        if self._first_to_overrun() is not None:
            raise ValueError("corrections since the last admission have left it no room")
        changes = {
            id: Booking(task, np.empty(0, np.int64))
            for id, task in self._admitted.items()
            if not task.allocation
        }
        for slot in self._in_order:
            if slot.members.tasks and slot.booked_at_us != slot.start_us:
                slot.booked_at_us = slot.start_us
                for task, starts_us in slot.members.allocate(slot.start_us):
                    old = self.calendar.bookings.get(task.id)
                    if not old or old.starts_us.tobytes() != starts_us.tobytes():
                        changes[task.id] = Booking(task, starts_us)
        self.calendar.update(changes)
        self._admitted.clear()
        return changes

    def _add_first_that_fits(self, candidates: Sequence[Task]) -> Task | None:
        for task in candidates:
            if not task.allocation:
                return task
            # This also keeps the sums of a class within 64 bits.
            if task.allocation * (task.attempt_us + task.minsep_us) <= self._interval_us:
                self._add(task)
                if self._first_to_overrun() is None:
                    return task
                self._remove(task.id)
        return None

    def _first_to_overrun(self) -> _Slot | None:
        """Sets the classes' starts and ends, as far as the first that ends too late."""
        for slot in self._in_order:
            required_us, reach_us = slot.members.times()
            start_us = 0
            if required_us:
                for other in slot.earlier:
                    if other.end_us > start_us:
                        start_us = other.end_us
            slot.start_us, slot.end_us = start_us, start_us + required_us
            if start_us + reach_us > self._interval_us:
                return slot
            if slot.deadlines_us and slot.end_us > min(slot.deadlines_us.values()):
                return slot
        return None

    def bottleneck(self, candidates: Sequence[Task]) -> Bottleneck:
        """A class reserves all its components, so the fullest may lie off the task's path."""
        slot = self._slot_of(task := candidates[0])
        components = task.resources[1:-1] + task.resources
        if slot.cell[0] < _EGI:
            components += tuple(self._associated(slot.cell))
        reserved_us = {
            name: sum(holder.members.times()[0] for holder in self._holders.get(name, ()))
            for name in components
        }
        for booking in self.calendar.calibrations.values():
            if _meet(task, booking.task):
                for name in reserved_us.keys() & booking.task.resources:
                    reserved_us[name] += booking.task.busy_us
        fullest = max(reserved_us, key=reserved_us.__getitem__)
        return Bottleneck(fullest, min(1.0, reserved_us[fullest] / self._interval_us))

    def _add(self, task: Task) -> None:
        slot = self._slot_of(task)
        self._active[task.id] = task, slot
        slot.members.add(task)
        slot.booked_at_us = None
        self._hold(slot, task.resources)
        self._set_deadline(task, slot)

    def _set_deadline(self, task: Task, slot: _Slot) -> None:
        slot.deadlines_us.pop(task.id, None)
        if met := [each for each in self.calendar.calibrations.values() if _meet(task, each.task)]:
            slot.deadlines_us[task.id] = min(int(each.starts_us[0]) for each in met)

    def _remove(self, task_id: int) -> None:
        if task_id not in self._active:
            return
        task, slot = self._active.pop(task_id)
        slot.members.remove(task)
        slot.deadlines_us.pop(task_id, None)
        slot.booked_at_us = None
        self._release(slot, task.resources)

    def _slot_of(self, task: Task) -> _Slot:
        cell = self._cell_of(task)
        slot = self._slots.get(cell)
        if slot is None:
            slot = self._slots[cell] = _Slot(cell)
            insort(self._in_order, slot, key=lambda other: other.cell)
            self._hold(slot, self._associated(cell))
        return slot

    def _cell_of(self, task: Task) -> _Cell:
        cell = _EGI, task.resources[1]
        for name in task.path[2:-2]:
            kind = self._partition.kinds.get(name)
            if kind is Kind.BACKBONE:
                return _BACKBONE, ""
            if kind is Kind.JUNCTION:
                cell = _JUNCTION, self._partition.areas[name]
        return cell

    def _associated(self, cell: _Cell) -> list[str]:
        kind, name = cell
        if kind == _BACKBONE:
            return sorted(self._partition.backbone_resources)
        if kind == _JUNCTION:
            return sorted(self._areas[name])
        return [name] if kind == _EGI else []

    def _hold(self, slot: _Slot, components: Iterable[str]) -> None:
        for name in components:
            if name in slot.holds:
                slot.holds[name] += 1
            else:
                slot.holds[name] = 1
                for other in self._holders[name]:
                    _share(slot, other, 1)
                self._holders[name].append(slot)

    def _release(self, slot: _Slot, components: Iterable[str]) -> None:
        for name in components:
            slot.holds[name] -= 1
            if not slot.holds[name]:
                del slot.holds[name]
                self._holders[name].remove(slot)
                for other in self._holders[name]:
                    _share(slot, other, -1)


def _meet(task: Task, calibration: Task) -> bool:
    return (
        calibration.kind is TaskKind.CALIBRATION
        and not set(task.path).isdisjoint(calibration.path)
        and overlap(task.held, calibration.held)
    )


def _share(one: _Slot, other: _Slot, change: int) -> None:
    first, second = (one, other) if one.cell < other.cell else (other, one)
    second.earlier[first] = second.earlier.get(first, 0) + change
    if not second.earlier[first]:
        del second.earlier[first]
