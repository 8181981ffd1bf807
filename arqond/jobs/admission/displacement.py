"""Demands make way: for an urgent one, for maintenance, or for a calibration.

One that is lifted out of the calendar goes back as it was if it can, with other start times.
Failing that it is revised, and failing that it is cancelled.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

from arqond.jobs.admission.desk import Desk
from arqond.jobs.admission.rejection import turn_down
from arqond.model.booking import Booking
from arqond.model.channels import channel_key
from arqond.model.demand import Status
from arqond.model.jobs import AdmissionResult, Proposal
from arqond.model.spans import FOREVER, between, clipped, merged, overlap
from arqond.model.task import Agreement, TaskKind
from arqond.scheduler.calibrations import INTERIM, meet

_TRIES = 3

Revisions = dict[int, Agreement | None]


class _Trial:
    """Changes to the worker's calendar that can be undone."""

    def __init__(self, desk: Desk) -> None:
        self._desk, self.before = desk, dict(desk.calendar.bookings)

    def lift(self, proposals: Iterable[Proposal]) -> None:
        self._desk.planner.correct(dict.fromkeys(each.id for each in proposals))

    def put_back(self, lifted: Collection[Proposal], may_stay: bool = True) -> Revisions:
        """The smallest go first, so that the fewest are revised."""
        ordered = sorted(lifted, key=lambda each: (self.before[each.id].task.busy_us, each.id))
        left = [each for each in ordered if not (may_stay and self._stays(each))]
        return {each.id: self.admit(each) for each in left}

    def admit(self, proposal: Proposal) -> Agreement | None:
        """Limits are judged from the calendar, which only `take_changes` brings up to date."""
        agreement = self._desk.admit(proposal)
        self._desk.planner.take_changes()
        return agreement

    def _stays(self, proposal: Proposal) -> bool:
        desk, task = self._desk, self.before[proposal.id].task
        if not desk.allows(task, proposal):
            return False
        return bool(desk.planner.admit([task]) and desk.planner.take_changes())

    def changes(self) -> dict[int, Booking | None]:
        now = self._desk.calendar.bookings
        ids = sorted(
            id for id in now.keys() | self.before if now.get(id) is not self.before.get(id)
        )
        return {id: now.get(id) for id in ids}

    def undo(self) -> None:
        self._desk.planner.correct({id: self.before.get(id) for id in self.changes()})

    def result(self, revisions: Revisions, agreement: Agreement | None = None) -> AdmissionResult:
        return AdmissionResult(Status.ACCEPTED, agreement, None, self.changes(), revisions)


def step_aside(desk: Desk, others: Sequence[Proposal]) -> AdmissionResult:
    """Each has attempts in maintenance. The oldest choose first, and keep their room till then."""
    trial, revisions = _Trial(desk), Revisions()
    for each in others:
        trial.lift([each])
        revisions[each.id] = trial.admit(each)
    # Those that went later may have left room.
    revisions |= {each.id: trial.admit(each) for each in others if not revisions[each.id]}
    return trial.result(revisions)


def preempt(desk: Desk, urgent: Proposal, others: Sequence[Proposal]) -> AdmissionResult:
    """Tries sparing those that it had to cancel, and keeps the outcome that does least harm."""
    trial, outcomes = _Trial(desk), list[AdmissionResult]()
    cancelled: set[int] = set()
    # The part of a share that the urgent demand takes is no longer there for those that go back.
    others = [
        replace(
            each, limits=tuple(its for its in urgent.limits if each.demand.source in its.sources)
        )
        for each in others
    ]
    for _ in range(_TRIES):
        order = _lifting_order(desk, urgent, others, cancelled)
        count = 0
        while not (agreement := trial.admit(urgent)) and count < len(order):
            trial.lift(more := order[count : max(2 * count, 1)])
            count += len(more)
        if not agreement:
            result = turn_down(desk, replace(urgent, offers=urgent.offers and not outcomes))
            trial.undo()
            return min(outcomes, key=_harm, default=result)
        outcomes.append(trial.result(trial.put_back(order[:count]), agreement))
        trial.undo()
        if not (lost := _cancelled(outcomes[-1].revisions) - cancelled):
            break
        cancelled |= lost
    desk.planner.correct((best := min(outcomes, key=_harm)).bookings)
    return best


def _lifting_order(
    desk: Desk, urgent: Proposal, others: Sequence[Proposal], spared: set[int]
) -> list[Proposal]:
    """Those on the fullest components go first, the largest and then the newest of them."""
    window = [(urgent.first_interval, urgent.last_interval)]
    names = {
        channel_key(name, number)
        for route in urgent.routes
        for name in route.path
        for number in range(urgent.channels.get(name, 1))
    }
    loads_us = {name: desk.calendar.peak_us(name, window) for name in names}

    def rank(other: Proposal) -> tuple[bool, bool, int, int, int]:
        task = desk.calendar.bookings[other.id].task
        fullest_us = max(loads_us.get(name, 0) for name in task.resources)
        return other.id in spared, other.demand.preempt, -fullest_us, -task.busy_us, -other.id

    return sorted(others, key=rank)


def _cancelled(revisions: Mapping[int, Agreement | None]) -> set[int]:
    return {id for id, agreement in revisions.items() if not agreement}


def _harm(result: AdmissionResult) -> tuple[int, int]:
    return len(_cancelled(result.revisions)), len(result.revisions)


def book_calibration(desk: Desk, wanted: Booking, others: Sequence[Proposal]) -> AdmissionResult:
    """It pauses for any demand that cannot be revised around it, and so cancels none."""
    trial, task = _Trial(desk), wanted.task
    kept: set[int] = set()
    for tries in range(_TRIES + 2):
        pauses = merged(span for id in kept for span in trial.before[id].task.held)
        booking = replace(wanted, task=replace(task, pauses=pauses))
        if _stands(trial.before.get(task.id), booking):
            return AdmissionResult(Status.ACCEPTED)
        in_the_way = _in_the_way(desk, booking, others)
        trial.lift(lifted := [each for each in others if each.id in in_the_way])
        desk.planner.correct(_with_interim(desk, booking))
        revisions = trial.put_back(lifted, may_stay=task.kind is TaskKind.CALIBRATION)
        if not (lost := _cancelled(revisions)):
            return trial.result(revisions)
        trial.undo()
        kept |= lost if tries < _TRIES else in_the_way
    raise AssertionError("a calibration that pauses for all in its way has none left there")


def _stands(old: Booking | None, new: Booking) -> bool:
    first = new.task.first_interval
    return (
        old is not None
        and replace(old.task, first_interval=first, pauses=new.task.pauses) == new.task
        and old.starts_us.tolist() == new.starts_us.tolist()
        and clipped(old.task.held, first) == new.task.held
    )


def _in_the_way(desk: Desk, calibration: Booking, others: Sequence[Proposal]) -> set[int]:
    task = calibration.task
    if task.kind is TaskKind.CALIBRATION:
        return desk.planner.in_the_way_of(calibration)
    theirs = (desk.calendar.bookings[each.id].task for each in others)
    return {it.id for it in theirs if task.runs not in it.skips and overlap(it.held, task.held)}


def _with_interim(desk: Desk, booking: Booking) -> dict[int, Booking | None]:
    """While an edited calibration pauses, it runs as it did. Outdated ones in its way go."""
    task, calibrations = booking.task, desk.calendar.calibrations
    changes: dict[int, Booking | None] = {
        id: None
        for id, other in calibrations.items()
        if id == task.id + INTERIM or meet(other, booking, desk.settings.interval_us)
    }
    old = calibrations.get(task.id + INTERIM) or calibrations.get(task.id)
    if old and set(old.task.path) == set(task.path):
        gaps = [*task.held, *between(old.task.held, 0, FOREVER)]
        if spans := between(gaps, task.first_interval, FOREVER):
            first, last = spans[0][0], spans[-1][1]
            interim = replace(
                old.task,
                id=task.id + INTERIM,
                first_interval=first,
                last_interval=last,
                pauses=between(spans, first, last),
            )
            changes[interim.id] = replace(old, task=interim)
    return changes | {task.id: booking}
