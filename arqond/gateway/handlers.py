"""What each request of a registered peer does, and who may make it."""

from collections.abc import Collection
from itertools import islice

from pydantic import BaseModel

from arqond.controller import Controller
from arqond.demands.record import Record
from arqond.gateway.allowance import NETWORK_CHANGE, RECORDS_PER_REQUEST
from arqond.gateway.outbox import Outbox
from arqond.gateway.resends import ScheduleKey
from arqond.gateway.sessions import Session, Sessions
from arqond.gateway.views import Tally, demand_view, nodes_view, status_view
from arqond.model.demand import Demand
from arqond.model.reason import Code, Refusal
from arqond.network.drift import Measurement
from arqond.network.routing import check_ends
from arqond.protocol import requests
from arqond.protocol.codec import Message, unpack_from_daemon
from arqond.protocol.views import (
    CapabilitiesView,
    DemandsView,
    DemandView,
    DirectoryView,
    Done,
    MeasureView,
)


class Handlers:
    def __init__(
        self, controller: Controller, sessions: Sessions, outbox: Outbox, tally: Tally
    ) -> None:
        self._controller = controller
        self._state = controller.state
        self._sessions = sessions
        self._outbox = outbox
        self._tally = tally

    def answer(self, peer: Session, request: requests.Request, now_us: int) -> BaseModel | Message:
        demands, plant = self._controller.demands, self._controller.plant
        match request:
            case requests.Capabilities():
                return self._capabilities(_source(peer, request.source), request.destination)
            case requests.Directory():
                asker = None if peer.is_operator else _source(peer, None)
                return DirectoryView(end_nodes=tuple(self._state.network_manager.directory(asker)))
            case requests.Submit():
                # An operator's name is its own choice, so its keys are kept apart.
                submitter = f"operator {peer.name}" if peer.is_operator else peer.name
                demand = demand_of(peer, request.demand)
                return demand_view(demands.submit(demand, now_us, (submitter, request.key)))
            case requests.Report():
                _require(peer.role == "end_node", "only an end node reports packets")
                id = self._visible(peer, request.demand).id
                return demand_view(demands.report(id, peer.name, request.packets, now_us))
            case requests.Terminate():
                id = self._visible(peer, request.demand).id
                by = None if peer.is_operator else peer.name
                return demand_view(demands.terminate(id, by, now_us))
            case requests.GetDemand():
                return demand_view(self._visible(peer, request.demand), with_history=True)
            case requests.ListDemands():
                return self._list(peer, request)
            case requests.AckDemand():
                self._acknowledge_demand(peer, request)
            case requests.GetSchedule():
                return self._schedule(peer, request, now_us)
            case requests.AckSchedule():
                _require(request.component in peer.components, "that is another's schedule")
                self._state.schedules.acknowledge(request.component, request.interval)
                peer.resends.discard(ScheduleKey(request.component, request.interval))
            case requests.Measure():
                drifted = self._measure(peer, request)
                peer.requests.charge(NETWORK_CHANGE * drifted)
                return MeasureView(drifted=drifted)
            case requests.GetStatus():
                return status_view(self._controller, self._tally, now_us)
            case requests.ListNodes():
                _require(peer.is_operator, "only an operator lists the nodes")
                return nodes_view(self._state, self._sessions)
            case requests.Drain():
                _require(peer.is_operator, "only an operator drains")
                plant.drain(request.component)
            case requests.Restore():
                _require(peer.is_operator, "only an operator restores")
                plant.restore(request.component)
            case _:
                raise NotImplementedError(request.type)
        return Done()

    def _capabilities(self, source: str, destination: str) -> CapabilitiesView:
        network = self._state.network_manager
        if reason := check_ends(network, source, destination):
            raise Refusal(reason.code, reason.message)
        return CapabilitiesView(
            version=network.version(source, destination), routes=network.routes(source, destination)
        )

    def _visible(self, peer: Session, demand_id: int) -> Record:
        """Another's demand is refused in the same words as one that does not exist."""
        record = self._state.ledger.records.get(demand_id)
        if record and (
            peer.is_operator or (peer.role == "end_node" and peer.name in record.audience)
        ):
            return record
        raise Refusal(Code.UNKNOWN_DEMAND, f"no demand {demand_id} is known to {peer.name}")

    def _list(self, peer: Session, request: requests.ListDemands) -> DemandsView:
        ledger = self._state.ledger
        pool = ledger.records if request.include_ended else ledger.live
        ids: Collection[int] = pool
        if not peer.is_operator:
            ids = ledger.heard_by(_source(peer, None), request.include_ended)
            peer.requests.charge(len(ids) / RECORDS_PER_REQUEST)
        page = list(islice((id for id in ids if id > request.after), request.limit + 1))
        views: tuple[DemandView, ...] = tuple(demand_view(pool[id]) for id in page[: request.limit])
        return DemandsView(demands=views, more=len(page) > request.limit)

    def _acknowledge_demand(self, peer: Session, request: requests.AckDemand) -> None:
        _require(peer.role == "end_node", "only an end node is pushed demands")
        record = self._visible(peer, request.demand)
        self._controller.demands.acknowledge(record.id, peer.name, request.sequence)
        if request.sequence >= record.sequence:
            peer.resends.discard(record.id)

    def _schedule(self, peer: Session, request: requests.GetSchedule, now_us: int) -> Message:
        component = request.component
        _require(peer.is_operator or component in peer.components, "that is another's schedule")
        if not self._state.network.kind_of(component):
            raise Refusal(Code.UNKNOWN_COMPONENT, f"the network has no component {component!r}")
        interval = self._state.interval_at(now_us) if request.interval is None else request.interval
        if not (frame := self._outbox.schedule_frame(ScheduleKey(component, interval))):
            held = ", ".join(map(str, sorted(self._state.schedules.published))) or "none"
            raise Refusal(
                Code.NO_SCHEDULE, f"interval {interval} is not published; these are: {held}"
            )
        return unpack_from_daemon(frame)

    def _measure(self, peer: Session, request: requests.Measure) -> bool:
        subject = request.path or ((request.component,) if request.component else ())
        if not subject or (request.path and request.component):
            raise Refusal(Code.MALFORMED, "name either a component or a path")
        if bool(request.fidelity_samples) != (request.fidelity is not None):
            raise Refusal(Code.MALFORMED, "fidelity and fidelity_samples go together")
        if not request.duration_us and (request.pairs or request.fidelity is None):
            raise Refusal(Code.MALFORMED, "give pairs with their duration_us, or a fidelity")
        is_involved = peer.is_operator or not set(subject).isdisjoint(peer.components)
        _require(is_involved, "a peer measures only its own links and paths")
        measurement = Measurement(
            request.pairs, request.duration_us, request.fidelity, request.fidelity_samples
        )
        if request.path:
            return self._controller.plant.measure_path(subject, measurement)
        return self._controller.plant.measure_link(subject[0], measurement)


def demand_of(peer: Session, terms: requests.Terms) -> Demand:
    return terms.demand_from(_source(peer, terms.source))


def _source(peer: Session, named: str | None) -> str:
    if peer.is_operator:
        if named is None:
            raise Refusal(Code.MALFORMED, "source: an operator must name it")
        return named
    _require(peer.role == "end_node", "only an end node or an operator may ask this")
    _require(named in (None, peer.name), "an end node acts only as itself")
    return peer.name


def _require(allowed: bool, message: str) -> None:
    if not allowed:
        raise Refusal(Code.FORBIDDEN, message)
