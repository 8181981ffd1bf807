"""Feeds the admission worker one case at a time, and applies what it answers.

Repairs come first, then the claims of suspended and breached demands to room that has come free,
then new demands. If the open interval closed meanwhile, or a route that the answer rests on
changed, the job runs again and keeps its place. One that twice ends after a close aims at a later
interval.
"""

from dataclasses import dataclass, replace

from arqond.controller.admission.calibrations import CalibrationTime, unplanned
from arqond.controller.admission.case_queue import CaseQueue
from arqond.controller.admission.cases import Case, refused
from arqond.controller.admission.intake import Intake
from arqond.controller.admission.repair import Repair, has_time
from arqond.controller.admission.staleness import is_outlasted, proposal_of, still_holds
from arqond.controller.admission.standing import has_turn, why_broken
from arqond.controller.admission.verification import drop_unsound_bookings, verified
from arqond.controller.admission.wanting import Wanting
from arqond.controller.events import BookingRefused
from arqond.controller.state import State
from arqond.demands.record import Record
from arqond.model.demand import Status
from arqond.model.jobs import AdmissionJob, AdmissionResult, PlanSetup, Proposal, Subject
from arqond.model.reason import Code, Reason
from arqond.scheduler.rules import BrokenRule

PRIORITY_US = 250_000
"""Repairs go first for this long at a stretch; after that they take turns with new demands."""
RERUNS_IN_PLACE = 8
CLAIMS_IN_VAIN = 32
"""Room that has come free is taken to be gone once so many claimants in a row have got none."""
EVENTS_AT_ONCE = 100
"""Cases that need no worker stop at so much news, and go on in the next `ready`."""


@dataclass
class _Turn:
    case: Case
    is_urgent: bool
    began_us: int = 0
    running: Subject | None = None
    reruns: int = 0
    outlasted: int = 0
    """How many of its jobs in a row ended after their first interval had closed."""
    has_failed: bool = False
    is_claim: bool = False


class AdmissionQueue:
    """Promises already made come first, then the claims of broken ones to room that has come free,
    then new demands, and then what is merely worth a try."""

    def __init__(self, state: State, repairs_from_us: int) -> None:
        self._state = state
        self._repairs_from_us = repairs_from_us
        self.intake: Intake = Intake()
        self.wanting = Wanting(state)
        self._urgent, self._claims, self._idle = CaseQueue(), CaseQueue(), CaseQueue()
        self._claims_in_vain = 0
        self._turn: _Turn | None = None
        self._urgent_us = 0
        """How long urgent cases have had the worker since their queue was last empty."""
        self._intake_is_next = False
        self._needs_setup = True
        self._times_freed = state.times_freed
        for broken in drop_unsound_bookings(state):
            state.events.append(BookingRefused(str(broken)))
            if (record := state.ledger.live.get(broken.task_id or 0)) and record.agreement:
                cause = Reason(
                    Code.INTERVAL_LOST, "its saved booking failed the controller's checks"
                )
                self.mark_broken(record, cause)

    def enqueue_urgent(self, case: Case) -> None:
        self._urgent.push(case)

    def enqueue_idle(self, case: Case) -> None:
        self._idle.push(case)

    def mark_broken(self, record: Record, cause: Reason) -> None:
        """Marks an agreement as broken, so that even a restart does not forget to tell of it."""
        nothing_to_add = record.broken or (record.is_breached and not has_time(self._state, record))
        if record.status is Status.ACCEPTED and record.demand.share != 0 and not nothing_to_add:
            self._state.ledger.put(replace(record, broken=cause))
            self.enqueue_urgent(Repair(record.id))

    def review(self, record: Record, since: int) -> None:
        """Holds an agreement against the network, which has been as it is from that interval on."""
        state = self._state
        if not record.agreement:
            return
        state.doubtful.discard(record.id)
        if cause := why_broken(state, record.agreement):
            if has_turn(state, record.agreement, since):
                self.mark_broken(record, cause)
            state.doubtful.add(record.id)
        (self.enqueue_urgent if record.needs_revision else self.enqueue_idle)(Repair(record.id))

    def reset_worker(self) -> None:
        """The worker's calendar, partition or settings are out of date."""
        self._needs_setup = True

    def next_job(self, now_us: int) -> AdmissionJob | None:
        if self._turn and self._turn.running:
            return None
        events, most = self._state.events, len(self._state.events) + EVENTS_AT_ONCE
        while len(events) < most and (turn := self._turn or self._next_turn(now_us)):
            subject = turn.case.prepare(self._state, now_us)
            if isinstance(subject, Subject):
                if turn.outlasted > 1:
                    # A job that outlasts intervals would never land if it aimed no further.
                    subject = subject.aimed_at(self._state.open_interval + turn.outlasted - 1)
                if isinstance(subject, Proposal) and subject.revision == 1:
                    # Room that is about to come free is owed like that which has.
                    is_owed = self.wanting.have_a_claim_on(subject.routes)
                    subject = replace(subject, may_queue=not is_owed)
                self._turn, turn.running, turn.began_us = turn, subject, now_us
                return self._job_for(subject)
            self._turn = None
            if subject:
                turn.case.conclude(self._state, refused(subject), now_us)
            self._note(turn, has_gained=False)
        return None

    def finish(self, result: AdmissionResult, now_us: int) -> None:
        state, turn = self._state, self._turn
        assert turn and turn.running
        self._charge(turn, now_us)
        asked, turn.running = turn.running, None
        current = turn.case.prepare(state, now_us)
        if self._needs_setup or not still_holds(asked, current, result):
            state.stale_bookings.update(result.bookings)
            turn.outlasted = turn.outlasted + 1 if is_outlasted(asked, current, result) else 0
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
        if is_booked := turn.case.conclude(state, result, now_us):
            state.book(bookings)
            # A booking ahead can be made while its path is down.
            for agreement in filter(None, (result.agreement, *result.revisions.values())):
                record = state.ledger.live.get(agreement.task.id)
                state.doubtful.discard(agreement.task.id)
                if record and why_broken(state, agreement):
                    self.review(record, state.open_interval)
        else:
            state.stale_bookings.update(result.bookings)
        self._note(turn, is_booked)

    def worker_lost(self, now_us: int) -> None:
        """The case gets one more try on a fresh calendar, so that none can block the queue."""
        self.reset_worker()
        if not (turn := self._turn):
            return
        if turn.has_failed and isinstance(turn.case.prepare(self._state, now_us), Subject):
            self._turn = None
            reason = Reason(
                Code.INTERNAL_ERROR,
                "the controller failed twice while deciding on it; see the daemon's log",
            )
            turn.case.conclude(self._state, refused(reason), now_us)
        turn.running, turn.has_failed = None, True

    def _next_turn(self, now_us: int) -> _Turn | None:
        # After a restart, repairs wait for fresh reports, or they would be sized for too much.
        patient = now_us < self._repairs_from_us
        if not patient:
            self._repairs_from_us = min(self._repairs_from_us, 0)
        if self._times_freed != self._state.times_freed:
            # A calibration that waits has the first claim on room that has come free.
            self._times_freed = self._state.times_freed
            for name in unplanned(self._state):
                self._urgent.push(CalibrationTime(name))
        if not (self._urgent or self._claims):
            self._claims_in_vain = 0
            for demand_id in self.wanting.claimants():
                self._claims.push(Repair(demand_id))
        if not (self._urgent or self._claims):
            self._urgent_us = 0
        must_yield, self._intake_is_next = self._intake_is_next and self.intake.is_ready(), False
        if not must_yield and (case := self._urgent.pop(patient)):
            return _Turn(case, is_urgent=True)
        if not must_yield and (case := self._claims.pop(patient)):
            return _Turn(case, is_urgent=True, is_claim=True)
        case = self.intake.pop() or self._idle.pop(patient)
        return _Turn(case, is_urgent=False) if case else None

    def _note(self, turn: _Turn, has_gained: bool) -> None:
        if isinstance(turn.case, Repair):
            self.wanting.note(turn.case.id)
        if turn.is_claim:
            self._claims_in_vain = 0 if has_gained else self._claims_in_vain + 1
            if self._claims_in_vain >= CLAIMS_IN_VAIN:
                self._claims = CaseQueue()

    def _charge(self, turn: _Turn, now_us: int) -> None:
        took_us = max(now_us - turn.began_us, 0)
        if turn.is_urgent:
            self._urgent_us += took_us
            self._intake_is_next = self._urgent_us > PRIORITY_US
        elif proposal := proposal_of(turn.running):
            self.intake.charge(proposal.demand.source, took_us)

    def _job_for(self, subject: Subject) -> AdmissionJob:
        state, setup = self._state, None
        if self._needs_setup:
            self._needs_setup = False
            setup = PlanSetup(state.settings, state.network_manager.partition)
            state.stale_bookings.update(state.calendar.bookings)
        corrections = {id: state.calendar.bookings.get(id) for id in sorted(state.stale_bookings)}
        state.stale_bookings.clear()
        return AdmissionJob(setup, corrections, subject, state.calendar.since)
