"""What admission is asked to decide: a case, of which new demands and quotes are two kinds."""

from dataclasses import dataclass, replace
from typing import Protocol

from arqond.controller.admission.calibrations import awaited_on
from arqond.controller.events import QuoteAnswered
from arqond.controller.state import State
from arqond.model.demand import Demand, Status
from arqond.model.jobs import AdmissionResult, Proposal
from arqond.model.network import Route
from arqond.model.reason import Code, Reason
from arqond.model.settings import Trigger
from arqond.model.task import Task
from arqond.model.time import first_whole_interval, last_whole_interval
from arqond.network.routing import suitable_routes

QUOTE_ID = 2**62


class Case(Protocol):
    """Cases are hashable, so that a queue holds each once."""

    def prepare(self, state: State, now_us: int) -> Proposal | Task | Reason | None:
        """What to ask the worker as things stand. It changes nothing.

        A reason says why there is no point in asking, and None that the case has lapsed.
        """

    def conclude(self, state: State, result: AdmissionResult, now_us: int) -> bool:
        """Returns whether the result's bookings go into the plan."""


@dataclass(frozen=True)
class NewDemand:
    id: int

    def prepare(self, state: State, now_us: int) -> Proposal | Reason | None:
        if not (record := state.ledger.live.get(self.id)):
            return None
        return _propose_new(state, self.id, record.demand, now_us)

    def conclude(self, state: State, result: AdmissionResult, now_us: int) -> bool:
        record = state.ledger.live[self.id]
        state.move(record, result.status, now_us, result.reason, result.agreement)
        return result.status is Status.ACCEPTED


@dataclass(frozen=True, eq=False)
class Quotation:
    ticket: int
    demand: Demand

    def prepare(self, state: State, now_us: int) -> Proposal | Reason:
        # Ids break ties in the plan, so a quote takes one above all others, as a demand would.
        proposal = _propose_new(state, QUOTE_ID, self.demand, now_us)
        return proposal if isinstance(proposal, Reason) else proposal.submitted_anew()

    def conclude(self, state: State, result: AdmissionResult, now_us: int) -> bool:
        state.events.append(QuoteAnswered(self.ticket, result))
        return False


def propose(state: State, demand_id: int, demand: Demand, routes: tuple[Route, ...]) -> Proposal:
    """The whole demand, from the open interval or its own later start."""
    settings = state.settings
    start = first_whole_interval(demand.start_us or 0, settings.interval_us)
    return Proposal(
        id=demand_id,
        revision=1,
        demand=demand,
        routes=routes,
        instances=demand.instances,
        service_error=demand.service_error or settings.service_error,
        first_interval=max(state.open_interval, start),
        last_interval=last_whole_interval(demand.expiry_us, settings.interval_us),
    )


def refused(reason: Reason) -> AdmissionResult:
    status = Status.REJECTED if reason.code in (Code.DRAINED, Code.NO_CAPACITY) else Status.FAILED
    return AdmissionResult(status, reason=reason)


def _propose_new(state: State, demand_id: int, demand: Demand, now_us: int) -> Proposal | Reason:
    if isinstance(routes := _open_routes(state, demand), Reason):
        return routes
    by_interval = state.settings.admission is Trigger.INTERVAL
    misses_a_close = by_interval and now_us >= state.decision_due_us(now_us)
    return replace(
        propose(state, demand_id, demand, routes),
        allowance_us=_allowance_us(state, demand.source, routes),
        offers=state.settings.counter_offers,
        next_open_interval=state.open_interval + misses_a_close,
    )


def _open_routes(state: State, demand: Demand) -> tuple[Route, ...] | Reason:
    routes = suitable_routes(state.network_manager, demand)
    if isinstance(routes, Reason) or not (awaited := awaited_on(state)):
        return routes
    if clear := tuple(route for route in routes if awaited.keys().isdisjoint(route.path)):
        return clear
    component = next(name for name in routes[0].path if name in awaited)
    return Reason(
        Code.NO_CAPACITY,
        f"{component} takes no new demand until its calibration {awaited[component]} has found "
        "room; try again when other demands have ended",
        bottleneck=component,
        load=state.plan.busy_us[component] / state.settings.interval_us,
    )


def _allowance_us(state: State, source: str, routes: tuple[Route, ...]) -> dict[str, int]:
    if state.settings.max_share >= 1:
        return {}
    share_us = int(state.settings.max_share * state.settings.interval_us)
    left_us = {component: share_us for route in routes for component in route.path[1:-1]}
    for demand_id in state.ledger.live_from(source):
        if task := state.plan.task(demand_id):
            for component in left_us.keys() & task.path:
                left_us[component] -= task.busy_us
    return {component: max(each_us, 0) for component, each_us in left_us.items()}
