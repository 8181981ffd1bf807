"""The demands that may have to make way, and what becomes of them."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from arqond.controller.admission.proposals import is_ahead, propose_revision, routes_for
from arqond.controller.admission.standing import why_broken, working_routes
from arqond.controller.state import State
from arqond.demands.record import Record
from arqond.model.demand import Demand, Displaced, Status
from arqond.model.jobs import AdmissionResult, Proposal
from arqond.model.network import Route
from arqond.model.reason import Reason
from arqond.model.spans import FOREVER, Span


def booked_over(state: State, components: Iterable[str], span: Span) -> list[Record]:
    """The oldest first."""
    return [state.ledger.live[id] for id in sorted(state.calendar.demands_on(components, span))]


def stepping_aside(state: State, record: Record) -> Proposal:
    """Today's trouble on its own path is a matter for its repair, and does not count here."""
    agreement = record.agreement
    assert agreement
    task, is_troubled = agreement.task, why_broken(state, agreement) is not None
    own = agreement.route if is_troubled else state.network_manager.beliefs.route(task.path)
    others = (route for route in _ways_out(state, record.demand) if route.path != task.path)
    proposal = propose_revision(state, record, (own, *others))
    proposal = replace(proposal, may_pause_in=((0, FOREVER),))
    # Served any sooner, a booking that is only at risk would be suspended.
    return (
        proposal.aimed_at(task.next_served(state.open_interval) or 0) if is_troubled else proposal
    )


def _ways_out(state: State, demand: Demand) -> tuple[Route, ...]:
    """A booking ahead is not cancelled because its other path is down or drained today."""
    if not is_ahead(state, demand):
        return working_routes(state, demand)
    return () if isinstance(routes := routes_for(state, demand), Reason) else routes


def displaced_by(state: State, result: AdmissionResult) -> tuple[Displaced, ...]:
    return tuple(
        Displaced(record.id, *record.demand.ends, record.demand.session, outcome)
        for record, outcome in _outcomes(state, result)
    )


def displace(state: State, result: AdmissionResult, cause: Reason, now_us: int) -> None:
    """Tells both ends of each demand that has made way."""
    for record, outcome in list(_outcomes(state, result)):
        if agreement := result.revisions[record.id]:
            reason = replace(cause, message=f"{cause.message}, so it is {outcome}")
            state.move(record, record.status, now_us, reason, agreement)
        else:
            reason = replace(
                cause, message=f"{cause.message}, and the rest of the demand fits nowhere else"
            )
            state.move(record, Status.CANCELLED, now_us, reason)


def _outcomes(state: State, result: AdmissionResult) -> Iterator[tuple[Record, str]]:
    for demand_id, agreement in sorted(result.revisions.items()):
        if not ((record := state.ledger.live.get(demand_id)) and record.agreement):
            continue
        was = record.agreement.task
        if not agreement:
            yield record, "cancelled"
        elif agreement.task.path != was.path:
            yield record, "moved"
        elif agreement.task.served_intervals < was.served_from(state.open_interval):
            yield record, "paused"
        else:
            yield record, "resized"
