"""What becomes of an agreement that the network lets down: moved, resized, breached or suspended.

One repair answers any number of faults. An agreement whose next served interval has yet to open
keeps its room and its status: if nothing better is found, its ends are told that it is at risk.
"""

from dataclasses import dataclass, replace

from arqond.controller.admission.breach import run_on
from arqond.controller.admission.revision import keeps_its_status, revision_of, routes_now
from arqond.controller.admission.standing import (
    PATH_DRAINED,
    changed,
    collapse,
    obstacle,
    why_broken,
)
from arqond.controller.state import State
from arqond.demands.record import Record
from arqond.model.demand import Status
from arqond.model.jobs import AdmissionResult, Proposal
from arqond.model.reason import Code, Reason
from arqond.model.task import Agreement
from arqond.model.time import last_whole_interval

_SAFE_AGAIN = Reason(Code.PROMISE_RESTORED, "it is no longer at risk")


@dataclass(frozen=True)
class Repair:
    id: int

    def prepare(self, state: State, now_us: int) -> Proposal | Reason | None:
        record = state.ledger.live.get(self.id)
        if not (record and record.agreement and (cause := _cause(state, record, record.agreement))):
            return None
        proposal = revision_of(state, record, record.agreement)
        is_worth_asking = proposal.routes and has_time(state, record) and cause is not _SAFE_AGAIN
        return proposal if is_worth_asking else cause

    def conclude(self, state: State, result: AdmissionResult, now_us: int) -> bool:
        record = state.ledger.live[self.id]
        agreement = record.agreement
        assert agreement
        cause = _cause(state, record, agreement)
        assert cause
        if result.is_partial:
            return run_on(state, record, result, cause, now_us)
        if result.agreement or cause is _SAFE_AGAIN:
            _renew(state, record, result.agreement, cause, now_us)
            return result.agreement is not None
        if not has_time(state, record):
            _out_of_time(state, record, cause, now_us)
        elif keeps_its_status(state, record, agreement):
            _warn(state, record, agreement, now_us)
        elif not routes_now(state, record, agreement):
            if record.needs_revision:
                _tell(state, record, Status.SUSPENDED, obstacle(state, agreement) or cause, now_us)
        elif blocked := obstacle(state, agreement) or collapse(state, agreement):
            _tell(state, record, Status.SUSPENDED, blocked, now_us)
        elif record.needs_revision or record.is_breached:
            run_on(state, record, result, cause, now_us)
        return False


def has_time(state: State, record: Record) -> bool:
    """Whether an open interval is left before its expiry."""
    last = last_whole_interval(record.demand.expiry_us, state.settings.interval_us)
    return last >= state.open_interval


def _renew(
    state: State, record: Record, revised: Agreement | None, cause: Reason, now_us: int
) -> None:
    agreement = record.agreement
    assert agreement
    was_at_risk = record.is_at_risk or cause.code is Code.PEER_LACKS_FEATURE
    if was_at_risk and cause is not _SAFE_AGAIN and not why_broken(state, revised or agreement):
        cause = cause.leading_to(
            Code.PROMISE_RESTORED, "it has been rescheduled, so it is guaranteed again"
        )
    owed = agreement.task.served_from(state.open_interval) if record.demand.share else 0
    if revised and revised.task.served_intervals < owed:
        record = replace(record, loss=record.loss or cause)
    state.move(record, Status.ACCEPTED, now_us, cause, revised)


def _cause(state: State, record: Record, agreement: Agreement) -> Reason | None:
    """Why to seek a new revision. Unless the old one is broken, it stays if none is found."""
    if record.broken:
        return record.broken
    if record.status is Status.SUSPENDED:
        return Reason(Code.COMPONENT_RETURNED, "a path works again")
    if record.is_breached:
        message = "the rest of the demand fits, so it is guaranteed again"
        return Reason(Code.PROMISE_RESTORED, message) if has_time(state, record) else None
    risk = why_broken(state, agreement)
    if record.is_at_risk and not risk:
        return _SAFE_AGAIN
    if agreement.task.last_interval < state.open_interval:
        return None
    if risk:
        return risk
    manager, path = state.network_manager, agreement.task.path
    if manager.is_drained(path[1:-1]):
        component = next((name for name in path if name in manager.drained), None)
        return Reason(Code.DRAINED, PATH_DRAINED, component=component)
    route = manager.beliefs.route(path)
    return None if route == agreement.route else changed(state, agreement)


def _warn(state: State, record: Record, agreement: Agreement, now_us: int) -> None:
    if record.broken:
        reason = record.broken.leading_to(
            Code.BREACHED, "no way has been found yet to make up for that"
        )
        state.move(record, Status.ACCEPTED, now_us, reason)
    elif not record.is_breached and (risk := why_broken(state, agreement)):
        consequence = (
            "the booking is at risk" if agreement.task.allocation else "it gets no attempts"
        )
        reason = risk.leading_to(Code.AT_RISK, f"{consequence} unless that changes")
        _tell(state, record, Status.ACCEPTED, reason, now_us)


def _tell(state: State, record: Record, status: Status, cause: Reason, now_us: int) -> None:
    """Unless its ends know already. The details of one fault can differ with every heartbeat."""
    told = record.reason if record.status is status else None
    is_same = (
        told and cause.component and (told.code, told.component) == (cause.code, cause.component)
    )
    if not (told == cause or is_same):
        state.move(record, status, now_us, cause)


def _out_of_time(state: State, record: Record, cause: Reason, now_us: int) -> None:
    if record.status is Status.SUSPENDED:
        assert record.reason
        reason = record.reason.leading_to(Code.CANNOT_RESIZE, "no time is left before its expiry")
        state.move(record, Status.CANCELLED, now_us, reason)
    elif record.broken:
        # Its published attempts may yet be enough, so it goes on, without the promise.
        reason = cause.leading_to(Code.BREACHED, "no time is left to make up for that")
        state.move(record, Status.ACCEPTED, now_us, reason)
