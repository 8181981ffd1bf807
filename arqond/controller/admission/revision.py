"""What a repair asks of the worker: a whole revision on these routes, or else what fits."""

from dataclasses import replace

from arqond.controller.admission.proposals import propose_revision
from arqond.controller.admission.reach import expected_of
from arqond.controller.admission.standing import (
    collapse,
    could_use_a_path,
    is_waiting,
    lost_channel,
    obstacle,
    why_broken,
    working_routes,
)
from arqond.controller.state import State
from arqond.demands.record import Record
from arqond.model.demand import Status
from arqond.model.jobs import Fallback, Proposal
from arqond.model.network import Route
from arqond.model.reason import Code, Reason
from arqond.model.task import Agreement
from arqond.network.routing import check_features
from arqond.scheduler.rules import meets_maintenance

WORTH_A_REVISION = 1.05
"""A breached demand changes its room for one that should yield this many times as much."""
_NEXT_TO_NOTHING = 1e-6


def revision_of(state: State, record: Record, agreement: Agreement) -> Proposal:
    if not keeps_its_status(state, record, agreement):
        proposal = propose_revision(state, record, routes_now(state, record, agreement))
    else:
        proposal = propose_revision(state, record, _routes_ahead(state, record, agreement))
        if obstacle(state, agreement):
            # Served any sooner, it would be suspended.
            return proposal.aimed_at(agreement.task.next_served(state.open_interval) or 0)
    return replace(proposal, fallback=_fallback(state, record, agreement, proposal))


def keeps_its_status(state: State, record: Record, agreement: Agreement) -> bool:
    return record.status is Status.ACCEPTED and is_waiting(state, agreement)


def _fallback(
    state: State, record: Record, agreement: Agreement, proposal: Proposal
) -> Fallback | None:
    """Only for a demand whose promise is lost already: a drain, or a risk, is worth no breach."""
    task, manager = agreement.task, state.network_manager
    if not (proposal.routes and task.allocation and (record.needs_revision or record.is_breached)):
        return None
    routes = tuple(each for each in proposal.routes if not manager.beliefs.has_collapsed(each.path))
    blocked = obstacle(state, agreement)
    if not blocked and (blocked := collapse(state, agreement)):
        routes = tuple(route for route in routes if route.path != task.path)
    is_bookless = task.id not in state.calendar.bookings
    if blocked or is_bookless or meets_maintenance(task, proposal.outages, state.open_interval):
        # No more than it had, since others may be on their way to the same path.
        return Fallback(
            agreement, routes, _NEXT_TO_NOTHING, False, _crowd_us(state, record, blocked)
        )
    if record.needs_revision:
        return None  # It can run as it is, and the others' whole revisions come first.
    least = max(WORTH_A_REVISION * expected_of(state, agreement), _NEXT_TO_NOTHING)
    return Fallback(agreement, routes, least, may_grow=True)


def _crowd_us(state: State, record: Record, fault: Reason | None) -> int:
    others = state.ledger.live_over(fault.component) if fault and fault.component else ()
    return sum(
        each.agreement.task.busy_us
        for each in others
        if each.agreement
        and each.needs_revision
        and each.id != record.id
        and could_use_a_path(state, each)
    )


def routes_now(state: State, record: Record, agreement: Agreement) -> tuple[Route, ...]:
    """A broken agreement is nothing new, so only another path's own drain keeps it out."""
    manager, demand = state.network_manager, record.demand
    if any(map(manager.fault_of, demand.runners(demand.ends))) or check_features(manager, demand):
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
