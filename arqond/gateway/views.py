"""The controller's state as peers see it."""

from arqond.controller.view import Overview, View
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


def nodes_view(view: View, sessions: Sessions, now_us: int) -> NodesView:
    overview, network, nodes = view.overview(now_us), view.network, []
    for name in network.components():
        peer, kind = network.peer_of(name), network.kind_of(name)
        assert kind
        session, (rate_hz, fidelity) = sessions.devices.get(peer), view.link(name) or (None, None)
        node = NodeView(
            name=name,
            kind=kind,
            peer=peer,
            node_id=view.peers[peer].node_id if peer in view.peers else None,
            connected=session is not None,
            fault=overview.faults.get(name),
            drained=overview.all_drained or name in overview.drained,
            clock_offset_us=session.clock_offset_us if session else None,
            load=overview.busy_us.get(name, 0) / view.settings.interval_us,
            rate_hz=rate_hz,
            fidelity=fidelity,
        )
        nodes.append(node)
    return NodesView(nodes=tuple(nodes))


def status_view(overview: Overview) -> StatusView:
    settings, components = overview.settings, len(overview.network.components())
    return StatusView(
        now_us=overview.now_us,
        started_us=overview.started_us,
        interval_us=settings.interval_us,
        policy=settings.policy,
        admission=settings.admission,
        current_interval=overview.current_interval,
        open_interval=overview.open_interval,
        published_intervals=overview.counts.published,
        late_schedules=overview.counts.late,
        unacknowledged_schedules=overview.counts.unacknowledged,
        safe_downtime_us=overview.safe_downtime_us,
        demands=dict(overview.demands),
        components=components,
        components_up=components - len(overview.faults),
        drained=overview.all_drained,
        storage_ok=overview.storage_ok,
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
