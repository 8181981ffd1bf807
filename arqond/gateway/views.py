"""The controller's state as peers see it."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache

from arqond.controller.events import Answered
from arqond.controller.view import Overview, View
from arqond.demands.record import Record
from arqond.gateway.load import Load
from arqond.gateway.sessions import Sessions
from arqond.model.demand import Displaced
from arqond.model.reason import Reason
from arqond.model.runners import node_of, program_of
from arqond.model.task import Agreement, Task
from arqond.protocol.views import (
    MAX_SPANS,
    AgreementView,
    ChangeView,
    DemandView,
    DisplacedView,
    EffortView,
    NodesView,
    NodeView,
    QuoteView,
    ReasonView,
    StatusView,
)


def demand_view(
    record: Record, interval_us: int, for_operator: bool = False, with_history: bool = False
) -> DemandView:
    history = tuple(
        ChangeView(**vars(change) | {"reason": reason_view(change.reason, for_operator)})
        for change in (record.history if with_history else ())
    )
    return DemandView(
        **vars(record.demand),
        id=record.id,
        sequence=record.sequence,
        status=record.status,
        submitted_us=record.submitted_us,
        packets=record.packets,
        reported=dict(record.reported),
        agreement=_agreement_view(record.agreement, interval_us),
        reason=reason_view(record.reason, for_operator),
        history=history,
        displaced=displaced_views(record.displaced if for_operator else ()),
        efforts={end: EffortView.model_validate(each) for end, each in record.efforts.items()},
    )


def quote_view(answer: Answered, interval_us: int, for_operator: bool) -> QuoteView:
    return QuoteView(
        status=answer.result.status,
        agreement=_agreement_view(answer.result.agreement, interval_us),
        reason=reason_view(answer.result.reason, for_operator),
        displaced=displaced_views(answer.displaced),
    )


def displaced_views(displaced: Iterable[Displaced]) -> tuple[DisplacedView, ...]:
    return tuple(map(DisplacedView.model_validate, displaced))


def nodes_view(view: View, sessions: Sessions, now_us: int) -> NodesView:
    overview, network, nodes = view.overview(now_us), view.network, []
    beside = defaultdict(list)
    for runner in sorted(view.programs):
        beside[node_of(runner)].append(program_of(runner) or "")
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
            clock_offset_us=session.clock.offset_us if session else None,
            load=overview.busy_us.get(name, 0) / view.settings.interval_us,
            rate_hz=rate_hz,
            fidelity=fidelity,
            maintenance=overview.in_maintenance.get(name),
            channels=network.channels.get(name, 1),
            channels_in_use=overview.channels.get(name, 1),
            features=view.peers[peer].features if peer in view.peers else (),
            beside=tuple(beside.get(name, ())),
        )
        nodes.append(node)
    return NodesView(nodes=tuple(nodes))


def status_view(overview: Overview, load: Load) -> StatusView:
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
        components_up=components - len(overview.faults) - len(overview.in_maintenance),
        drained=overview.all_drained,
        storage_ok=overview.storage_ok,
        at_risk=overview.at_risk,
        in_maintenance=len(overview.in_maintenance),
        calibration_faults=dict(overview.calibration_faults),
        overloaded=load.is_overloaded,
        connection_fault=load.connection_fault,
    )


def _agreement_view(agreement: Agreement | None, interval_us: int) -> AgreementView | None:
    if agreement is None:
        return None
    task, route = agreement.task, agreement.route
    pauses = _pauses(task) if task.pauses or task.skips else ()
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
        served_intervals=task.served_intervals,
        pauses=pauses[:MAX_SPANS],
        pauses_truncated=len(pauses) > MAX_SPANS,
        channels=task.channel_numbers,
        packets_per_attempt=agreement.packets_per_attempt,
        packet_rate_hz=agreement.packet_rate_hz(interval_us),
        peak_packet_rate_hz=agreement.peak_packet_rate_hz,
    )


@lru_cache(maxsize=1024)
def _pauses(task: Task) -> tuple[tuple[int, int], ...]:
    return tuple(task.unserved(MAX_SPANS + 1))


def reason_view(reason: Reason | None, for_operator: bool) -> ReasonView | None:
    if reason is None:
        return None
    return ReasonView.model_validate(reason if for_operator else replace(reason, in_the_way=()))
