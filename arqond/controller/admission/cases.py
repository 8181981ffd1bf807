"""What admission is asked to decide: a case. Those here come from end nodes."""

from dataclasses import dataclass, replace
from typing import Protocol

from arqond.controller.admission.displacement import (
    booked_over,
    displace,
    displaced_by,
    stepping_aside,
)
from arqond.controller.admission.proposals import (
    as_a_request,
    propose,
    propose_new,
    propose_revision,
    routes_for,
)
from arqond.controller.admission.standing import is_waiting, noting_low_yield, without_bonus
from arqond.controller.events import Answered
from arqond.controller.state import State
from arqond.demands.checks import check_values, is_endless
from arqond.demands.record import Record
from arqond.model.demand import Demand, Status
from arqond.model.jobs import AdmissionResult, MakeWay, Proposal, Subject, WindowSearch
from arqond.model.reason import Code, Reason
from arqond.model.spans import FOREVER
from arqond.network.routing import check_features, suitable_routes
from arqond.policies import POLICIES

QUOTE_ID = 2**62
"""Ids break ties in the calendar, so a quote takes one above all others, as a demand would."""
STORAGE_FAILED = "the controller cannot save to disk, so it takes no new demand; tell the operator"
_AS_IT_IS = Reason(Code.AMENDED, "it has these terms already")
"""An amendment whose answer was lost may come again."""


class Case(Protocol):
    """Cases are hashable, so that a queue holds each once."""

    def prepare(self, state: State, now_us: int) -> Subject | Reason | None:
        """What to ask the worker as things stand. It changes nothing.

        A reason says why there is no point in asking, and None that the case has lapsed.
        """

    def conclude(self, state: State, result: AdmissionResult, now_us: int) -> bool:
        """Returns whether the result's bookings go into the calendar."""


@dataclass(frozen=True)
class NewDemand:
    id: int

    def prepare(self, state: State, now_us: int) -> Subject | Reason | None:
        if not (record := state.ledger.live.get(self.id)):
            return None
        proposal = propose_new(state, self.id, record.demand, now_us)
        return proposal if isinstance(proposal, Reason) else _with_right_of_way(state, proposal)

    def conclude(self, state: State, result: AdmissionResult, now_us: int) -> bool:
        record = replace(state.ledger.live[self.id], displaced=displaced_by(state, result))
        message = "an operator has given its time to an urgent demand"
        displace(state, result, Reason(Code.PREEMPTED, message, in_the_way=(self.id,)), now_us)
        reason = result.reason and noting_low_yield(state, record.demand, result.reason)
        state.move(record, result.status, now_us, reason, result.agreement)
        return result.status is Status.ACCEPTED


@dataclass(frozen=True, eq=False)
class Quotation:
    ticket: int
    demand: Demand

    def prepare(self, state: State, now_us: int) -> Subject | Reason:
        if isinstance(proposal := propose_new(state, QUOTE_ID, self.demand, now_us), Reason):
            return proposal
        return _with_right_of_way(state, proposal.submitted_anew())

    def conclude(self, state: State, result: AdmissionResult, now_us: int) -> bool:
        reason = result.reason and noting_low_yield(state, self.demand, result.reason)
        answer = Answered(self.ticket, replace(result, reason=reason), displaced_by(state, result))
        state.events.append(answer)
        return False


@dataclass(frozen=True, eq=False)
class Search:
    """For windows as long as the demand's, which start from `first` to `last`."""

    ticket: int
    demand: Demand
    first: int
    last: int

    def prepare(self, state: State, now_us: int) -> WindowSearch | Reason:
        if isinstance(routes := suitable_routes(state.network_manager, self.demand, True), Reason):
            return routes
        proposal = as_a_request(state, propose(state, QUOTE_ID, self.demand, routes), now_us)
        first = max(self.first, proposal.next_open_interval)
        # A window that starts at once needs its peers today, and a later one does not.
        if first == state.open_interval:
            first += routes_for(state, replace(self.demand, start_us=None)) != routes
        last = first + proposal.last_interval - proposal.first_interval
        horizon = state.interval_at(now_us + state.settings.reservation_horizon_us)
        window = replace(proposal, first_interval=first, last_interval=last)
        return WindowSearch(window, min(self.last, max(horizon, state.open_interval)))

    def conclude(self, state: State, result: AdmissionResult, now_us: int) -> bool:
        state.events.append(Answered(self.ticket, result))
        return False


@dataclass(frozen=True, eq=False)
class Amendment:
    """None leaves a term as it is."""

    ticket: int
    id: int
    instances: int | None
    start_us: int | None
    expiry_us: int | None
    share: float | None = None

    def prepare(self, state: State, now_us: int) -> Proposal | Reason:
        record = state.ledger.live.get(self.id)
        if not state.storage_ok:
            return Reason(Code.STORAGE_FAILED, STORAGE_FAILED)
        if not (record and record.agreement):
            why = "has not been decided yet" if record else "has ended"
            return Reason(Code.CANNOT_AMEND, f"demand {self.id} {why}")
        if record.demand.share is None and self.share is not None:
            return Reason(
                Code.CANNOT_AMEND,
                f"demand {self.id} asks for a number of packets, so it cannot be given a share of "
                "time",
            )
        if record.demand.share is not None and self.instances is not None:
            return Reason(
                Code.CANNOT_AMEND,
                f"demand {self.id} asks for a share of time, so it cannot be given a number of "
                "packets",
            )
        if self.share and not record.demand.share and is_endless(record) and self.expiry_us is None:
            return Reason(Code.CANNOT_AMEND, "a share above 0 needs an expiry; amend that too")
        demand = self._amended(record)
        if demand == record.demand and not (record.needs_revision or record.is_breached):
            return _AS_IT_IS
        if reason := check_values(demand, state.settings, now_us):
            return reason
        if demand.instances <= record.packets:
            message = f"it has {record.packets:,} packets already; to end it, terminate it"
            return Reason(Code.BAD_INSTANCES, message)
        if reason := check_features(state.network_manager, demand) or without_bonus(state, demand):
            return reason
        routes, turn = routes_for(state, demand), 0
        gains_a_turn = record.demand.share == 0 and demand.share != 0
        if isinstance(routes, Reason) and is_waiting(state, record.agreement) and not gains_a_turn:
            # Today's trouble does not stop it, as long as it is served no sooner.
            routes = suitable_routes(state.network_manager, demand, is_ahead=True)
            turn = record.agreement.task.next_served(state.open_interval) or 0
        if isinstance(routes, Reason):
            return routes
        proposal = propose_revision(state, replace(record, demand=demand), routes)
        return as_a_request(state, proposal.aimed_at(turn), now_us)

    def conclude(self, state: State, result: AdmissionResult, now_us: int) -> bool:
        if result.reason is _AS_IT_IS:
            standing = AdmissionResult(Status.ACCEPTED, state.ledger.live[self.id].agreement)
            state.events.append(Answered(self.ticket, standing))
            return False
        if agreement := result.agreement:
            record = state.ledger.live[self.id]
            demand = replace(agreement.demand, beside=record.demand.beside)
            record = replace(record, demand=demand, original=record.original or record.demand)
            reason = Reason(Code.AMENDED, "its terms were amended")
            state.move(record, Status.ACCEPTED, now_us, reason, agreement)
        state.events.append(Answered(self.ticket, result))
        return agreement is not None

    def _amended(self, record: Record) -> Demand:
        demand = record.demand
        return replace(
            demand,
            instances=demand.instances if self.instances is None else self.instances,
            start_us=demand.start_us if self.start_us is None else self.start_us,
            expiry_us=demand.expiry_us if self.expiry_us is None else self.expiry_us,
            share=demand.share if self.share is None else self.share,
        )


def refused(reason: Reason) -> AdmissionResult:
    status = Status.REJECTED if reason.code is Code.DRAINED else Status.FAILED
    return AdmissionResult(status, reason=reason)


def _with_right_of_way(state: State, proposal: Proposal) -> Proposal | MakeWay:
    if not proposal.demand.preempt:
        return proposal
    components = {name for route in proposal.routes for name in route.path}
    span = proposal.first_interval, proposal.last_interval
    if not POLICIES[state.settings.policy].keeps_a_calendar:
        components, span = set(state.network.components()), (state.open_interval, FOREVER)
    others = booked_over(state, components, span)
    return MakeWay(proposal, tuple(stepping_aside(state, record) for record in others))
