"""What the worker is asked to size: a whole demand, or what is left of one."""

from dataclasses import replace

from arqond.controller.state import State
from arqond.demands.record import Record
from arqond.demands.yields.verdict import total_of
from arqond.model.demand import Demand
from arqond.model.jobs import Limit, Proposal
from arqond.model.network import Route
from arqond.model.reason import Reason
from arqond.model.settings import Trigger
from arqond.model.spans import Span, between
from arqond.model.task import Agreement
from arqond.model.time import first_whole_interval, last_whole_interval, part_of
from arqond.network.routing import suitable_routes

_NEGLIGIBLE = 0.1
"""Of the packets that a demand lacks."""


def is_ahead(state: State, demand: Demand) -> bool:
    """Whether it starts after the open interval."""
    start = first_whole_interval(demand.start_us or 0, state.settings.interval_us)
    return start > state.open_interval


def routes_for(state: State, demand: Demand) -> tuple[Route, ...] | Reason:
    return suitable_routes(state.network_manager, demand, is_ahead(state, demand))


def propose_new(state: State, demand_id: int, demand: Demand, now_us: int) -> Proposal | Reason:
    if isinstance(routes := routes_for(state, demand), Reason):
        return routes
    return as_a_request(state, propose(state, demand_id, demand, routes), now_us)


def as_a_request(state: State, proposal: Proposal, now_us: int) -> Proposal:
    """It is held to the limits on shares, and a rejection comes with advice."""
    settings = state.settings
    by_interval = settings.admission is Trigger.INTERVAL
    misses_a_close = by_interval and now_us >= state.decision_due_us(now_us)
    return replace(
        proposal,
        limits=_limits(state, proposal.demand.source),
        offers=settings.counter_offers,
        next_open_interval=state.open_interval + misses_a_close,
    )


def _limits(state: State, source: str) -> tuple[Limit, ...]:
    settings = state.settings
    shares: list[tuple[tuple[str, ...], float, str | None]] = [
        ((source,), settings.max_share, None)
    ]
    if name := state.network.group_of.get(source):
        shares.append(
            (state.network.groups[name].members, state.network.groups[name].max_share, name)
        )
    return tuple(
        Limit(sources, part_of(settings.interval_us, share), group)
        for sources, share, group in shares
        if share < 1
    )


def propose_revision(state: State, record: Record, routes: tuple[Route, ...]) -> Proposal:
    """It is for every packet not yet reported. So it holds whatever happened before."""
    assert record.agreement
    whole = propose(state, record.id, record.demand, routes)
    return replace(
        whole,
        revision=record.agreement.revision + 1,
        instances=max(whole.instances - record.packets, 0),
        service_error=record.agreement.service_error,
        may_pause_in=_paused(record.agreement, state.settings.interval_us),
        limits=_limits(state, record.demand.source) if _is_own_doing(state, record, routes) else (),
    )


def _is_own_doing(state: State, record: Record, routes: tuple[Route, ...]) -> bool:
    """Whether it may need more because of what its own ends did or said, true or not."""
    ends, skipped = record.demand.ends, total_of(record).skipped
    cause = record.broken or record.reason
    # What they did not run, and what only one of them has counted.
    wanting = sum(skipped[end].packets for end in ends if end in skipped)
    wanting += max(record.reported.values(), default=0) - record.packets
    is_lowered = state.network_manager.beliefs.is_below_its_links
    return (
        (cause is not None and cause.component in ends)
        or wanting > _NEGLIGIBLE * (record.demand.instances - record.packets)
        or any(is_lowered(route.path) for route in routes)
    )


def _paused(agreement: Agreement, interval_us: int) -> tuple[Span, ...]:
    """What it has given up of its window, also at either end."""
    first = first_whole_interval(agreement.demand.start_us or 0, interval_us)
    last = last_whole_interval(agreement.demand.expiry_us, interval_us)
    return between(agreement.task.held, first, last)


def propose(state: State, demand_id: int, demand: Demand, routes: tuple[Route, ...]) -> Proposal:
    """The whole demand, from the open interval or its own later start."""
    settings = state.settings
    start = first_whole_interval(demand.start_us or 0, settings.interval_us)
    return Proposal(
        id=demand_id,
        revision=1,
        demand=demand,
        routes=routes,
        instances=demand.instances if demand.share is None else 0,
        service_error=demand.service_error or settings.service_error,
        first_interval=max(state.open_interval, start),
        last_interval=last_whole_interval(demand.expiry_us, settings.interval_us),
        outages=state.upkeep.outages_on(name for route in routes for name in route.path),
        channels=state.channels_in_use(name for route in routes for name in route.path),
    )
