"""What each request of a registered peer does, and who may make it."""

from itertools import islice

from arqond.controller import Controller
from arqond.demands.record import Record
from arqond.demands.yields.account import Effort
from arqond.gateway.allowance import EXPLANATION, NETWORK_CHANGE, RECORDS_PER_REQUEST
from arqond.gateway.calendar_views import calendar_view, maintenance_list_view, usage_view
from arqond.gateway.explanation_view import explanation_view
from arqond.gateway.outbox import Outbox, Result
from arqond.gateway.resends import ScheduleKey
from arqond.gateway.rights import demand_of, require, source_of, visible
from arqond.gateway.sessions import Session, Sessions
from arqond.gateway.views import demand_view, nodes_view
from arqond.model.reason import Code, Refusal
from arqond.model.runners import runner_key
from arqond.network.drift import Measurement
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
    def __init__(self, controller: Controller, sessions: Sessions, outbox: Outbox) -> None:
        self._controller = controller
        self._view = controller.view
        self._sessions = sessions
        self._outbox = outbox

    def answer(self, peer: Session, request: requests.Request, now_us: int) -> Result:
        controller = self._controller
        match request:
            case requests.Report():
                require(peer.role == "end_node", "only an end node reports packets")
                record = visible(self._view, peer, request.demand)
                effort = _effort(request, record)
                return controller.report(record.id, peer.name, request.packets, now_us, effort)
            case requests.Capabilities():
                source = source_of(peer, request.source)
                version, routes = self._view.capabilities(source, request.destination)
                return CapabilitiesView(version=version, routes=routes)
            case requests.Directory():
                asker = None if peer.is_operator else source_of(peer, None)
                return DirectoryView(end_nodes=tuple(self._view.directory(asker)))
            case requests.Submit():
                # An operator's name is its own choice, so its keys are kept apart.
                submitter = f"operator {peer.name}" if peer.is_operator else peer.name
                demand = demand_of(peer, request)
                key, connected = (submitter, request.key), self._sessions.devices
                record = controller.submit(demand, now_us, key, connected)
                return self._shown(record, peer.is_operator)
            case requests.Terminate():
                id = visible(self._view, peer, request.demand).id
                by = None if peer.is_operator else peer.name
                return self._shown(controller.terminate(id, by, now_us), peer.is_operator)
            case requests.GetDemand():
                return self._shown(
                    visible(self._view, peer, request.demand), peer.is_operator, with_history=True
                )
            case requests.Explain():
                record = visible(self._view, peer, request.demand, of_any_program=True)
                peer.requests.charge(EXPLANATION)
                shown = self._shown(record, peer.is_operator, with_history=True)
                return explanation_view(self._view.explain(record, now_us), shown)
            case requests.ListDemands():
                return self._list(peer, request)
            case requests.AckDemand():
                self._acknowledge_demand(peer, request)
            case requests.GetSchedule():
                return self._schedule(peer, request, now_us)
            case requests.Measure():
                drifted = self._measure(peer, request)
                peer.requests.charge(NETWORK_CHANGE * drifted)
                return MeasureView(drifted=drifted)
            case requests.ListNodes():
                require(peer.is_operator, "only an operator lists the nodes")
                return nodes_view(self._view, self._sessions, now_us)
            case requests.Drain():
                require(peer.is_operator, "only an operator may drain")
                controller.drain(request.component)
            case requests.Restore():
                require(peer.is_operator, "only an operator may undo a drain")
                controller.restore(request.component)
            case requests.GetCalendar():
                require(
                    peer.is_operator,
                    "only an operator sees the calendar; an end node can ask for free time with "
                    "`free`",
                )
                return calendar_view(self._view, request)
            case requests.ListMaintenance():
                require(peer.is_operator, "only an operator lists the maintenance")
                return maintenance_list_view(self._view, now_us)
            case requests.RemoveMaintenance():
                require(peer.is_operator, "only an operator removes maintenance")
                controller.remove_maintenance(request.name)
            case requests.GetUsage():
                require(peer.is_operator, "only an operator sees the usage")
                return usage_view(self._view, request, now_us)
            case _:
                raise NotImplementedError(request.type)
        return Done()

    def _shown(
        self, record: Record, for_operator: bool = False, with_history: bool = False
    ) -> DemandView:
        return demand_view(record, self._view.settings.interval_us, for_operator, with_history)

    def _list(self, peer: Session, request: requests.ListDemands) -> DemandsView:
        runner = None if peer.is_operator else runner_key(source_of(peer, None), peer.program)
        records = self._view.listed(runner, request.include_ended, request.after)
        page = list(islice(records, request.limit + 1))
        if runner:
            looked_at = len(self._view.heard_by(runner)) + len(page)
            peer.requests.charge(looked_at / RECORDS_PER_REQUEST)
        views = tuple(self._shown(each, peer.is_operator) for each in page[: request.limit])
        return DemandsView(demands=views, more=len(page) > request.limit)

    def _acknowledge_demand(self, peer: Session, request: requests.AckDemand) -> None:
        require(peer.role == "end_node", "only an end node is sent updates of demands")
        record = visible(self._view, peer, request.demand)
        self._controller.acknowledge_demand(record.id, peer.key, request.sequence)
        if request.sequence >= record.sequence:
            peer.resends.discard(record.id)

    def _schedule(self, peer: Session, request: requests.GetSchedule, now_us: int) -> Message:
        component = request.component
        require(
            peer.is_operator or component in peer.components,
            "that schedule belongs to another peer",
        )
        if not self._view.network.kind_of(component):
            raise Refusal(Code.UNKNOWN_COMPONENT, f"the network has no component {component!r}")
        current = now_us // self._view.settings.interval_us
        interval = current if request.interval is None else request.interval
        if not (frame := self._outbox.schedule_frame(ScheduleKey(component, interval), peer)):
            held = ", ".join(map(str, sorted(self._view.published))) or "none"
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
        require(is_involved, "a peer measures only its own links and paths")
        measurement = Measurement(
            request.pairs, request.duration_us, request.fidelity, request.fidelity_samples
        )
        if request.path:
            return self._controller.measure_path(subject, measurement)
        return self._controller.measure_link(subject[0], measurement)


def _effort(report: requests.Report, record: Record) -> Effort | None:
    """Without all that the yield test needs, the attempts are counted and cover no time."""
    if report.attempts is None:
        return None
    is_whole = report.generation_us is not None or not record.demand.stream
    through_us = (report.through_us or 0) * is_whole
    return Effort(report.attempts, report.generation_us or 0, through_us, report.packets)
