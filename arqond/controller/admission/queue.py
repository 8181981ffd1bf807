"""Feeds the admission worker one case at a time, and applies what it answers."""

from dataclasses import dataclass, replace

from arqond.controller.admission.cases import Case, refused
from arqond.controller.admission.intake import Intake
from arqond.controller.admission.repair import Repair
from arqond.controller.admission.verification import drop_unsound_bookings, verified
from arqond.controller.events import BookingRefused
from arqond.controller.state import State
from arqond.demands.record import Record
from arqond.model.demand import Status
from arqond.model.jobs import AdmissionJob, AdmissionResult, PlanSetup, Proposal
from arqond.model.reason import Code, Reason
from arqond.model.task import Task
from arqond.scheduler.rules import BrokenRule

PRIORITY_US = 250_000
"""Repairs go first for this long at a stretch; after that they take turns with new demands."""
RERUNS_IN_PLACE = 8


@dataclass
class _Turn:
    case: Case
    is_urgent: bool
    began_us: int = 0
    running: Proposal | Task | None = None
    reruns: int = 0
    outlasted: int = 0
    """How many of its jobs in a row ended after their first interval had closed."""
    has_failed: bool = False


class AdmissionQueue:
    """Promises already made come first, then new demands, then what is merely worth a try."""

    def __init__(self, state: State, repairs_from_us: int) -> None:
        self._state = state
        self._repairs_from_us = repairs_from_us
        self.intake: Intake = Intake()
        self._urgent: dict[Case, None] = {}
        self._idle: dict[Case, None] = {}
        self._turn: _Turn | None = None
        self._urgent_us = 0
        """How long urgent cases have had the worker since their queue was last empty."""
        self._intake_is_next = False
        self._needs_setup = True
        for broken in drop_unsound_bookings(state):
            state.events.append(BookingRefused(str(broken)))
            if (record := state.ledger.live.get(broken.task_id or 0)) and record.agreement:
                cause = Reason(Code.INTERVAL_LOST, "its stored booking was unsound")
                self.mark_broken(record, cause)

    def enqueue_urgent(self, case: Case) -> None:
        self._urgent[case] = None

    def enqueue_idle(self, case: Case) -> None:
        self._idle[case] = None

    def mark_broken(self, record: Record, cause: Reason) -> None:
        """Marks an agreement as broken, so that even a restart does not forget to tell of it."""
        assert record.agreement
        is_closed = record.agreement.task.last_interval < self._state.open_interval
        nothing_to_add = record.broken or (record.is_breached and is_closed)
        if record.status is Status.ACCEPTED and not nothing_to_add:
            self._state.ledger.put(replace(record, broken=cause))
            self.enqueue_urgent(Repair(record.id))

    def reset_worker(self) -> None:
        """The worker's plan, partition or settings are out of date."""
        self._needs_setup = True

    def next_job(self, now_us: int) -> AdmissionJob | None:
        if self._turn and self._turn.running:
            return None
        while turn := self._turn or self._next_turn(now_us):
            subject = turn.case.prepare(self._state, now_us)
            if isinstance(subject, Proposal) and turn.outlasted > 1:
                # A job that outlasts intervals would never land unless it aimed further ahead.
                ahead = min(self._state.open_interval + turn.outlasted - 1, subject.last_interval)
                subject = replace(subject, first_interval=max(subject.first_interval, ahead))
            if isinstance(subject, Proposal | Task):
                self._turn, turn.running, turn.began_us = turn, subject, now_us
                return self._job_for(subject)
            self._turn = None
            if subject:
                turn.case.conclude(self._state, refused(subject), now_us)
        return None

    def finish(self, result: AdmissionResult, now_us: int) -> None:
        state, turn = self._state, self._turn
        assert turn and turn.running
        self._charge(turn, now_us)
        asked, turn.running = turn.running, None
        current = turn.case.prepare(state, now_us)
        if self._needs_setup or not _still_holds(asked, current, result):
            state.stale_bookings.update(result.bookings)
            turn.outlasted = turn.outlasted + 1 if _is_outlasted(asked, current) else 0
            turn.reruns += 1
            if turn.reruns > RERUNS_IN_PLACE:
                # A path that never holds still must not hold up the others.
                self._turn = None
                self.enqueue_urgent(turn.case)
            return
        try:
            bookings = verified(state, asked, result) if result.status is Status.ACCEPTED else {}
        except BrokenRule as broken:
            state.events.append(BookingRefused(str(broken)))
            self.worker_lost(now_us)
            return
        self._turn = None
        if turn.case.conclude(state, result, now_us):
            state.book(bookings)
        else:
            state.stale_bookings.update(result.bookings)

    def worker_lost(self, now_us: int) -> None:
        """The case gets one more try on a fresh plan, so that none can block the queue for ever."""
        self.reset_worker()
        if not (turn := self._turn):
            return
        if turn.has_failed and isinstance(turn.case.prepare(self._state, now_us), Proposal | Task):
            self._turn = None
            reason = Reason(Code.INTERNAL_ERROR, "admission failed twice; see the daemon's log")
            turn.case.conclude(self._state, refused(reason), now_us)
        turn.running, turn.has_failed = None, True

    def _next_turn(self, now_us: int) -> _Turn | None:
        # After a restart, repairs wait for fresh reports, or they would be sized for too much.
        patient = now_us < self._repairs_from_us
        if not patient:
            self._repairs_from_us = min(self._repairs_from_us, 0)
        if not self._urgent:
            self._urgent_us = 0
        must_yield, self._intake_is_next = self._intake_is_next and self.intake.is_ready(), False
        if not must_yield and (case := _pop(self._urgent, patient)):
            return _Turn(case, is_urgent=True)
        case = self.intake.pop() or _pop(self._idle, patient)
        return _Turn(case, is_urgent=False) if case else None

    def _charge(self, turn: _Turn, now_us: int) -> None:
        took_us = max(now_us - turn.began_us, 0)
        if turn.is_urgent:
            self._urgent_us += took_us
            self._intake_is_next = self._urgent_us > PRIORITY_US
        elif isinstance(turn.running, Proposal):
            self.intake.charge(turn.running.demand.source, took_us)

    def _job_for(self, subject: Proposal | Task) -> AdmissionJob:
        state, setup = self._state, None
        if self._needs_setup:
            self._needs_setup = False
            setup = PlanSetup(state.settings, state.network_manager.partition)
            state.stale_bookings.update(state.plan.bookings)
        corrections = {id: state.plan.bookings.get(id) for id in sorted(state.stale_bookings)}
        state.stale_bookings.clear()
        return AdmissionJob(setup, corrections, subject)


def _pop(queue: dict[Case, None], skip_repairs: bool) -> Case | None:
    for case in queue:
        if not (skip_repairs and isinstance(case, Repair)):
            del queue[case]
            return case
    return None


def _still_holds(asked: Proposal | Task, current: object, result: AdmissionResult) -> bool:
    if not (isinstance(asked, Proposal) and isinstance(current, Proposal)):
        return asked == current
    # An acceptance needs only its own route; a rejection and its offers rest on all of them.
    route = result.agreement and result.agreement.route
    has_routes = route in current.routes or asked.routes == current.routes
    return has_routes and not _is_outlasted(asked, current)


def _is_outlasted(asked: object, current: object) -> bool:
    return (
        isinstance(asked, Proposal)
        and isinstance(current, Proposal)
        and asked.first_interval < current.first_interval
    )
