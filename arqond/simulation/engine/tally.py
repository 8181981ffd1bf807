"""What a run counts: the demands submitted, and the schedules run, after the warm-up."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np

from arqond.controller.events import DemandChanged
from arqond.demands.record import Record
from arqond.model.demand import Status
from arqond.model.network import Kind, Path
from arqond.model.reason import Code
from arqond.model.schedule import Schedule
from arqond.model.task import Task
from arqond.model.time import DAY_US
from arqond.simulation.engine.world import World

CLASSES = (Kind.EGI, Kind.JUNCTION, Kind.BACKBONE)


@dataclass(frozen=True)
class Totals:
    """Every field adds up over runs. docs/simulation.md defines them."""

    days: float
    intervals: int
    sessions: int
    submitted: int
    failed: int
    rejected: int
    accepted: int
    satisfied: int
    missed: int
    cancelled: int
    breached: int
    kept: int
    resized: int
    moved: int
    service_to_expiry_sum: float
    attempts: int
    bonus_attempts: int
    egi_load_sum: float
    submitted_egi: int
    submitted_junction: int
    submitted_backbone: int
    accepted_egi: int
    accepted_junction: int
    accepted_backbone: int
    task_intervals_egi: int
    task_intervals_junction: int
    task_intervals_backbone: int
    satisfied_egi: int
    satisfied_junction: int
    satisfied_backbone: int
    egi_useful_sum: float
    low_yield: int = 0


@dataclass
class Moment:
    """One interval: its active tasks, and what became of the demands submitted in it."""

    tasks: int = 0
    submitted: int = 0
    accepted: int = 0
    satisfied: int = 0


@dataclass
class _Open:
    kind: Kind
    moment: Moment
    counts: bool
    first_path: Path | None = None
    moved: bool = False
    has_low_yield: bool = False


class Tally:
    def __init__(self, world: World, interval_us: int, counted: range) -> None:
        self._network, self._interval_us, self._counted = world.network, interval_us, counted
        self._open: dict[int, _Open] = {}
        self._counts = Counter(intervals=len(counted), sessions=len(world.sessions))
        self._service_to_expiry = self._egi_load = self._egi_useful = 0.0
        channels = sum(egi.channels for egi in world.network.egis.values())
        self._all_egis_us = interval_us * max(channels, 1)
        self.timeline = [Moment() for _ in range(counted.stop)]
        """From time zero, so with the warm-up."""

    @property
    def waits(self) -> bool:
        """Whether a demand's fate is still to be counted."""
        return bool(self._open)

    def submitted(self, record: Record, kind: Kind) -> None:
        interval = record.submitted_us // self._interval_us
        if interval < self._counted.stop:
            entry = _Open(kind, self.timeline[interval], interval in self._counted)
            self._open[record.id] = entry
            entry.moment.submitted += 1
            self._count(entry, "submitted", f"submitted_{kind}")

    def changed(self, event: DemandChanged) -> None:
        record = event.record
        if not (entry := self._open.get(record.id)):
            return
        if agreement := record.agreement:
            entry.first_path = entry.first_path or agreement.task.path
            entry.moved |= agreement.task.path != entry.first_path
        if reason := record.reason:
            entry.has_low_yield |= Code.LOW_YIELD in (reason.code, reason.cause)
        if record.status.ended:
            self._ended(self._open.pop(record.id), record)

    def executed(self, schedule: Schedule, useful_us: Mapping[Task, float]) -> None:
        if schedule.interval < self._counted.stop:
            # A paused task is in the schedule only for its bonus attempts.
            demands = (task for task in schedule.tasks if not task.is_calibration)
            tasks = [task for task in demands if task.is_owed(schedule.interval)]
            self.timeline[schedule.interval].tasks = len(tasks)
        if schedule.interval not in self._counted:
            return
        network, busy_us = self._network, 0
        for task in tasks:
            self._counts[f"task_intervals_{self._class_of(task.path)}"] += 1
            busy_us += task.busy_us * len(network.egis.keys() & task.path)
        bonus = int(np.count_nonzero(schedule.bonus))
        self._counts["attempts"] += bonus + sum(task.allocation for task in tasks)
        self._counts["bonus_attempts"] += bonus
        self._egi_load += busy_us / self._all_egis_us
        for task, its_us in useful_us.items():
            self._egi_useful += its_us * len(network.egis.keys() & task.path) / self._all_egis_us

    def totals(self) -> Totals:
        return Totals(
            days=len(self._counted) * self._interval_us / DAY_US,
            service_to_expiry_sum=round(self._service_to_expiry, 6),
            egi_load_sum=round(self._egi_load, 6),
            egi_useful_sum=round(float(self._egi_useful), 6),
            **{each.name: self._counts[each.name] for each in fields(Totals) if each.type is int},
        )

    def _ended(self, entry: _Open, record: Record) -> None:
        if not (agreement := record.agreement):
            self._count(entry, record.status.value)
            return
        entry.moment.accepted += 1
        self._count(entry, "accepted", f"accepted_{entry.kind}")
        if entry.has_low_yield:
            self._count(entry, "low_yield")
        if record.status is Status.CANCELLED:
            self._count(entry, "cancelled")
            return
        self._count(entry, "moved" if entry.moved else "kept")
        if not entry.moved and agreement.revision > 1:
            self._count(entry, "resized")
        if record.status is not Status.SATISFIED:
            is_told = record.reason and record.reason.code is Code.BREACHED
            self._count(entry, "missed", *(["breached"] if is_told else []))
            return
        entry.moment.satisfied += 1
        self._count(entry, "satisfied", f"satisfied_{entry.kind}")
        if entry.counts:
            from_us = record.demand.start_us or record.submitted_us
            allowed_us = record.demand.expiry_us - from_us
            self._service_to_expiry += (record.changed_us - from_us) / allowed_us

    def _count(self, entry: _Open, *names: str) -> None:
        if entry.counts:
            self._counts.update(names)

    def _class_of(self, path: Path) -> Kind:
        if len(path) == 3:
            return Kind.EGI
        return Kind.JUNCTION if self._network.backbones.keys().isdisjoint(path) else Kind.BACKBONE
