"""What becomes of an agreement when the network lets it down: moved, resized, suspended or ended.

One repair answers any number of faults. An agreement whose next served interval has yet to open
keeps its room and its status: if nothing better is found, its ends are told that it is at risk.
"""

from dataclasses import dataclass, replace

from arqond.controller.admission.proposals import propose_revision
from arqond.controller.admission.standing import (
    changed,
    is_waiting,
    lost_channel,
    obstacle,
    why_broken,
    working_routes,
)
from arqond.controller.state import State
from arqond.demands.record import Record
from arqond.model.demand import Status
from arqond.model.jobs import AdmissionResult, Proposal
from arqond.model.network import Route
from arqond.model.reason import Code, Reason
from arqond.model.task import Agreement
from arqond.model.time import last_whole_interval
from arqond.network.beliefs import COLLAPSE
from arqond.network.routing import check_features

WITHIN_REACH = 0.9
"""A demand whose old room should still yield this share of what it lacks is not cancelled."""
_INFERRED = (Code.LOW_YIELD, Code.ATTEMPTS_SKIPPED)
"""The path still works, and may well do better again, so neither of these cancels a demand."""
_SAFE_AGAIN = Reason(Code.PROMISE_RESTORED, "it is no longer at risk")


@dataclass(frozen=True)
class Repair:
    id: int

    def prepare(self, state: State, now_us: int) -> Proposal | Reason | None:
        record = state.ledger.live.get(self.id)
        if not (record and record.agreement and (cause := _cause(state, record, record.agreement))):
            return None
        proposal = _revision(state, record, record.agreement)
        is_worth_asking = proposal.routes and has_time(state, record) and cause is not _SAFE_AGAIN
        return proposal if is_worth_asking else cause

    def conclude(self, state: State, result: AdmissionResult, now_us: int) -> bool:
        record = state.ledger.live[self.id]
        agreement = record.agreement
        assert agreement
        cause = _cause(state, record, agreement)
        assert cause
        if result.agreement or cause is _SAFE_AGAIN:
            was_at_risk = record.is_at_risk or cause.code is Code.PEER_LACKS_FEATURE
            is_relief = was_at_risk and not why_broken(state, result.agreement or agreement)
            if is_relief and cause is not _SAFE_AGAIN:
                cause = cause.leading_to(Code.PROMISE_RESTORED, "it has been revised to hold")
            owed = agreement.task.served_from(state.open_interval) if record.demand.share else 0
            if result.agreement and result.agreement.task.served_intervals < owed:
                record = replace(record, loss=record.loss or cause)
            state.move(record, Status.ACCEPTED, now_us, cause, result.agreement)
            return result.agreement is not None
        if not has_time(state, record):
            _out_of_time(state, record, cause, now_us)
        elif _keeps_its_status(state, record, agreement):
            _warn(state, record, agreement, now_us)
        elif not _routes(state, record, agreement):
            if record.needs_revision:
                _tell(state, record, Status.SUSPENDED, obstacle(state, agreement) or cause, now_us)
        elif blocked := obstacle(state, agreement) or _collapse(state, agreement):
            _tell(state, record, Status.SUSPENDED, blocked, now_us)
        elif record.needs_revision:
            assert result.reason
            consequence = f"what is left does not fit: {result.reason.message}"
            breach = cause.leading_to(Code.BREACHED, consequence)
            # Held to its share, it may yet have the packets that an end has not reported.
            is_booked = self.id in state.calendar.bookings
            is_held = is_booked and result.reason.code is Code.SHARE_EXCEEDED
            if is_held or cause.code in _INFERRED or _is_within_reach(state, record, agreement):
                # The rate margin and bonus attempts usually catch up, and then a revision fits.
                state.move(record, Status.ACCEPTED, now_us, breach)
            else:
                reason = replace(result.reason, message=breach.message, component=cause.component)
                state.move(
                    record,
                    Status.CANCELLED,
                    now_us,
                    replace(reason, code=Code.CANNOT_RESIZE, cause=breach.cause),
                )
        return False


def has_time(state: State, record: Record) -> bool:
    """Whether an open interval is left before its expiry."""
    last = last_whole_interval(record.demand.expiry_us, state.settings.interval_us)
    return last >= state.open_interval


def _keeps_its_status(state: State, record: Record, agreement: Agreement) -> bool:
    return record.status is Status.ACCEPTED and is_waiting(state, agreement)


def _revision(state: State, record: Record, agreement: Agreement) -> Proposal:
    if not _keeps_its_status(state, record, agreement):
        return propose_revision(state, record, _routes(state, record, agreement))
    proposal = propose_revision(state, record, _routes_ahead(state, record, agreement))
    # Served any sooner, it would be suspended.
    turn = agreement.task.next_served(state.open_interval) if obstacle(state, agreement) else None
    return proposal.aimed_at(turn or 0)


def _collapse(state: State, agreement: Agreement) -> Reason | None:
    route = state.network_manager.beliefs.route(agreement.task.path)
    return changed(state, agreement) if route.rate_hz < COLLAPSE * agreement.route.rate_hz else None


def _is_within_reach(state: State, record: Record, agreement: Agreement) -> bool:
    task, demand = agreement.task, record.demand
    if task.id not in state.calendar.bookings:
        return False
    if demand.share is not None:
        return True
    rate_hz = state.network_manager.beliefs.route(task.path).rate_hz
    slowing = min(rate_hz / agreement.route.rate_hz, 1)
    intervals = task.served_from(state.open_interval)
    expected = intervals * task.allocation * agreement.packets_per_attempt * slowing**demand.pairs
    return expected >= WITHIN_REACH * (demand.instances - record.packets)


def _cause(state: State, record: Record, agreement: Agreement) -> Reason | None:
    """Why to seek a new revision. Unless the old one is broken, it stays if none is found."""
    if record.broken:
        return record.broken
    if record.status is Status.SUSPENDED:
        return Reason(Code.COMPONENT_RETURNED, "a path works again")
    if record.is_breached:
        is_open = has_time(state, record)
        return Reason(Code.PROMISE_RESTORED, "what is left fits again") if is_open else None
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
        return Reason(Code.DRAINED, "the operator has drained its path", component=component)
    route = manager.beliefs.route(path)
    return None if route == agreement.route else changed(state, agreement)


def _routes(state: State, record: Record, agreement: Agreement) -> tuple[Route, ...]:
    """A broken agreement is nothing new, so only another path's own drain keeps it out."""
    manager, demand = state.network_manager, record.demand
    if manager.first_fault(demand.ends, Code.COMPONENT_DOWN) or check_features(manager, demand):
        return ()
    is_broken = record.needs_revision or record.is_breached
    if manager.is_drained(demand.ends) and not is_broken:
        return ()
    routes = working_routes(state, demand)
    if is_broken and not obstacle(state, agreement):
        own = manager.beliefs.route(agreement.task.path)
        return (own, *(route for route in routes if route != own))
    return routes


def _routes_ahead(state: State, record: Record, agreement: Agreement) -> tuple[Route, ...]:
    """None, if there is nothing to gain. Its own path may be down today, and still be resized."""
    manager, path = state.network_manager, agreement.task.path
    routes = working_routes(state, record.demand)
    is_behind = record.broken or record.is_breached or lost_channel(state, agreement.task)
    if manager.is_drained(()) and not why_broken(state, agreement) and not is_behind:
        return ()
    if any(route.path == path for route in routes):
        return routes if is_behind or agreement.route not in routes else ()
    if routes and not is_behind and manager.first_fault(path[1:-1], Code.COMPONENT_DOWN):
        return routes
    own = manager.beliefs.route(path) if manager.allows(path) else None
    is_usable = own and own.fidelity >= record.demand.min_fidelity
    if own and is_usable and (is_behind or own.is_slower_than(agreement.route)):
        return (own, *routes)
    return routes


def _warn(state: State, record: Record, agreement: Agreement, now_us: int) -> None:
    if record.broken:
        reason = record.broken.leading_to(Code.BREACHED, "no revision makes up for it yet")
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
        reason = record.reason.leading_to(
            Code.CANNOT_RESIZE, "no interval is left before the expiry"
        )
        state.move(record, Status.CANCELLED, now_us, reason)
    elif record.broken:
        # Its published attempts may yet be enough, so it goes on, without the promise.
        reason = cause.leading_to(Code.BREACHED, "no interval is left to make up for it")
        state.move(record, Status.ACCEPTED, now_us, reason)
