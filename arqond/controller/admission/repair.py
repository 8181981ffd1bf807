"""What becomes of an agreement when the network lets it down: moved, resized, suspended or ended.

A new revision is sized for every packet not yet reported, from the open interval on. So it holds
whatever happened before, and one repair answers any number of faults.
"""

from dataclasses import dataclass, replace

from arqond.controller.admission.cases import propose
from arqond.controller.state import State
from arqond.demands.record import Record
from arqond.model.demand import Status
from arqond.model.jobs import AdmissionResult, Proposal
from arqond.model.network import Route
from arqond.model.reason import Code, Reason
from arqond.model.task import Agreement
from arqond.network.beliefs import COLLAPSE
from arqond.network.routing import check_ends

WITHIN_REACH = 0.9
"""A demand whose old room should still yield this share of what it lacks is not cancelled."""


@dataclass(frozen=True)
class Repair:
    id: int

    def prepare(self, state: State, now_us: int) -> Proposal | Reason | None:
        record = state.ledger.live.get(self.id)
        if not (record and record.agreement and (cause := _cause(state, record, record.agreement))):
            return None
        proposal = _revision(state, record, record.agreement)
        return proposal if proposal.routes and _has_time(proposal) else cause

    def conclude(self, state: State, result: AdmissionResult, now_us: int) -> bool:
        record = state.ledger.live[self.id]
        agreement = record.agreement
        assert agreement
        cause = _cause(state, record, agreement)
        assert cause
        if result.status is Status.ACCEPTED:
            state.move(record, Status.ACCEPTED, now_us, cause, result.agreement)
            return True
        proposal = _revision(state, record, agreement)
        if not _has_time(proposal):
            _out_of_time(state, record, cause, now_us)
        elif not proposal.routes:
            if record.needs_revision:
                _suspend(state, record, obstacle(state, agreement) or cause, now_us)
        elif blocked := obstacle(state, agreement) or _collapse(state, agreement):
            _suspend(state, record, blocked, now_us)
        elif record.needs_revision:
            assert result.reason
            consequence = f"what is left does not fit: {result.reason.message}"
            breach = cause.leading_to(Code.BREACHED, consequence)
            if _is_within_reach(state, record, agreement):
                # The rate margin and bonus attempts usually catch up, and then a revision fits.
                state.move(record, Status.ACCEPTED, now_us, breach)
            else:
                reason = replace(result.reason, message=breach.message, component=cause.component)
                state.move(
                    record, Status.CANCELLED, now_us, replace(reason, code=Code.CANNOT_RESIZE)
                )
        return False


def _revision(state: State, record: Record, agreement: Agreement) -> Proposal:
    return replace(
        propose(state, record.id, record.demand, _routes(state, record, agreement)),
        revision=agreement.revision + 1,
        instances=record.demand.instances - record.packets,
        service_error=agreement.service_error,
    )


def _has_time(proposal: Proposal) -> bool:
    return proposal.first_interval <= proposal.last_interval


def obstacle(state: State, agreement: Agreement) -> Reason | None:
    """Why the agreement's own path cannot serve its demand at all."""
    manager, path = state.network_manager, agreement.task.path
    if not manager.allows(path):
        return Reason(Code.COMPONENT_DOWN, "its path is no longer in the network")
    if fault := manager.first_fault(path, Code.COMPONENT_DOWN):
        return fault
    fidelity = manager.beliefs.route(path).fidelity
    if fidelity < agreement.demand.min_fidelity:
        return Reason(Code.CAPABILITIES_CHANGED, f"its path's fidelity fell to {fidelity:.4f}")
    return None


def why_broken(state: State, agreement: Agreement) -> Reason | None:
    """Why the network, as it is now, does not bear the agreement out."""
    if blocked := obstacle(state, agreement):
        return blocked
    was, route = agreement.route, state.network_manager.beliefs.route(agreement.task.path)
    if route.rate_hz < was.rate_hz or route.setup_us > was.setup_us:
        return _changed(route)
    return None


def _collapse(state: State, agreement: Agreement) -> Reason | None:
    route = state.network_manager.beliefs.route(agreement.task.path)
    return _changed(route) if route.rate_hz < COLLAPSE * agreement.route.rate_hz else None


def _is_within_reach(state: State, record: Record, agreement: Agreement) -> bool:
    task, demand = agreement.task, record.demand
    if task.id not in state.plan.bookings:
        return False
    rate_hz = state.network_manager.beliefs.route(task.path).rate_hz
    slowing = min(rate_hz / agreement.route.rate_hz, 1)
    intervals = task.last_interval + 1 - max(task.first_interval, state.open_interval)
    expected = intervals * task.allocation * agreement.probability * slowing**demand.pairs
    return expected >= WITHIN_REACH * (demand.instances - record.packets)


def _cause(state: State, record: Record, agreement: Agreement) -> Reason | None:
    """Why to seek a new revision. Unless the old one is broken, it stays if none is found."""
    if record.broken:
        return record.broken
    if record.status is Status.SUSPENDED:
        return Reason(Code.COMPONENT_RETURNED, "a path works again")
    if agreement.task.last_interval < state.open_interval:
        return None
    if record.is_breached:
        return Reason(Code.PROMISE_RESTORED, "what is left fits again")
    if state.network_manager.is_drained(agreement.task.path[1:-1]):
        return Reason(Code.DRAINED, "the operator has drained its path")
    route = state.network_manager.beliefs.route(agreement.task.path)
    return None if route == agreement.route else _changed(route)


def _changed(route: Route) -> Reason:
    message = f"its path now gives {route.rate_hz:.4g} Hz at fidelity {route.fidelity:.4f}"
    return Reason(Code.CAPABILITIES_CHANGED, message)


def _routes(state: State, record: Record, agreement: Agreement) -> tuple[Route, ...]:
    """A broken agreement is nothing new, so only another path's own drain keeps it out."""
    manager, demand = state.network_manager, record.demand
    if check_ends(manager, *demand.ends) or manager.first_fault(demand.ends, Code.COMPONENT_DOWN):
        return ()
    is_broken = record.needs_revision or record.is_breached
    if manager.is_drained(demand.ends) and not is_broken:
        return ()
    routes = tuple(r for r in manager.routes(*demand.ends) if r.fidelity >= demand.min_fidelity)
    if is_broken and not obstacle(state, agreement):
        own = manager.beliefs.route(agreement.task.path)
        return (own, *(route for route in routes if route != own))
    return routes


def _suspend(state: State, record: Record, cause: Reason, now_us: int) -> None:
    told = record.reason if record.status is Status.SUSPENDED else None
    # The details of one component's fault can differ with every heartbeat.
    if not (told == cause or (told and cause.component and told.component == cause.component)):
        state.move(record, Status.SUSPENDED, now_us, cause)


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
