"""The controller's state as peers see it."""

from dataclasses import dataclass

from arqond.controller import Controller
from arqond.controller.state import State
from arqond.demands.record import Record
from arqond.gateway.sessions import Sessions
from arqond.model.jobs import AdmissionResult
from arqond.model.reason import Reason
from arqond.model.task import Agreement
from arqond.protocol.views import (
    AgreementView,
    ChangeView,
    DemandView,
    NodesView,
    NodeView,
    QuoteView,
    ReasonView,
    StatusView,
)


@dataclass
class Tally:
    """Counts from the daemon's start."""

    started_us: int
    published: int = 0
    late: int = 0
    unacknowledged: int = 0


def demand_view(record: Record, with_history: bool = False) -> DemandView:
    history = tuple(map(ChangeView.model_validate, record.history)) if with_history else ()
    return DemandView(
        **vars(record.demand),
        id=record.id,
        sequence=record.sequence,
        status=record.status,
        submitted_us=record.submitted_us,
        packets=record.packets,
        reported=dict(record.reported),
        agreement=_agreement_view(record.agreement),
        reason=_reason_view(record.reason),
        history=history,
    )


def quote_view(result: AdmissionResult) -> QuoteView:
    return QuoteView(
        status=result.status,
        agreement=_agreement_view(result.agreement),
        reason=_reason_view(result.reason),
    )


def nodes_view(state: State, sessions: Sessions) -> NodesView:
    network, nodes = state.network_manager, []
    for name in network.network.components():
        peer, kind = network.network.peer_of(name), network.network.kind_of(name)
        assert kind
        session, link = sessions.devices.get(peer), network.beliefs.link(name)
        node = NodeView(
            name=name,
            kind=kind,
            peer=peer,
            node_id=network.peers[peer].node_id if peer in network.peers else None,
            connected=session is not None,
            fault=network.health.fault_of(name),
            drained=network.is_drained([name]),
            clock_offset_us=session.clock_offset_us if session else None,
            load=state.plan.busy_us[name] / state.settings.interval_us,
            rate_hz=link.rate_hz if link else None,
            fidelity=link.fidelity if link else None,
        )
        nodes.append(node)
    return NodesView(nodes=tuple(nodes))


def status_view(controller: Controller, tally: Tally, now_us: int) -> StatusView:
    state = controller.state
    settings, current = state.settings, state.interval_at(now_us)
    served_us = state.schedules.served_until(current) * settings.interval_us
    return StatusView(
        now_us=now_us,
        started_us=tally.started_us,
        interval_us=settings.interval_us,
        policy=settings.policy,
        admission=settings.admission,
        current_interval=current,
        open_interval=state.open_interval,
        published_intervals=tally.published,
        late_schedules=tally.late,
        unacknowledged_schedules=tally.unacknowledged,
        safe_downtime_us=served_us - now_us,
        demands={status.value: len(ids) for status, ids in state.ledger.having.items()},
        components=len(state.network.components()),
        components_up=len(state.network_manager.health.up),
        drained=state.network_manager.all_drained,
        storage_ok=controller.demands.storage_ok,
    )


def _agreement_view(agreement: Agreement | None) -> AgreementView | None:
    if agreement is None:
        return None
    task, route = agreement.task, agreement.route
    return AgreementView(
        revision=agreement.revision,
        path=task.path,
        attempt_us=task.attempt_us,
        setup_us=route.setup_us,
        success_probability=agreement.probability,
        attempts_per_interval=task.allocation,
        first_interval=task.first_interval,
        last_interval=task.last_interval,
        instances=agreement.instances,
        service_error=agreement.service_error,
        rate_hz=route.rate_hz,
        fidelity=route.fidelity,
    )


def _reason_view(reason: Reason | None) -> ReasonView | None:
    return ReasonView.model_validate(reason) if reason else None
