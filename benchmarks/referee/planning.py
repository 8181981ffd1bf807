"""What the controller promises for a case, and the attempts that it schedules."""

from collections.abc import Mapping
from dataclasses import dataclass

from arqond.files.config import Scheduling
from arqond.files.demands import DemandRow
from arqond.jobs.schedule import minimal_schedule
from arqond.model.demand import Demand
from arqond.model.network import Backbone, Egi, EndNode, Junction, Network, PathModel
from arqond.model.settings import Settings
from arqond.model.task import Agreement
from arqond.model.time import to_us
from arqond.network.graph import validate
from arqond.planning.replay import replay, schedule_jobs
from benchmarks.referee.attempts import FIBRE_KM_PER_S, RefereeError
from benchmarks.referee.cases import Case

_DAEMON = Scheduling()
_SETTINGS = Settings(
    to_us(_DAEMON.interval_s),
    bonus=False,
    rate_margin=_DAEMON.rate_margin,
    service_error=_DAEMON.service_error,
)
_INTERVALS = range(4, 8)
"""From the demand's start to its expiry."""
_FIDELITY = 1.0
"""Only counts are refereed."""


@dataclass(frozen=True)
class Plan:
    agreement: Agreement
    generation_us: list[int]
    """Of every attempt in the schedules: its length, less the set-up."""


def plan(case: Case, rates_hz: Mapping[float, float], model: PathModel) -> Plan:
    """`rates_hz` is by a link's length."""
    network = network_of(case, rates_hz, model)
    source, destination = network.end_nodes
    demand = Demand(
        source,
        destination,
        pairs=case.packet.pairs,
        window_us=case.packet.window_us,
        min_fidelity=0.5,
        minsep_us=0,
        instances=case.packets,
        start_us=_INTERVALS.start * _SETTINGS.interval_us,
        expiry_us=_INTERVALS.stop * _SETTINGS.interval_us,
        stream=case.stream,
    )
    rows = [DemandRow("", 0, demand)]
    (decision,) = replay(network, rows, _SETTINGS).decisions
    if not decision.agreement:
        raise RefereeError(f"the {model} model promises nothing for {case}: {decision.reason}")
    generation_us = [
        length_us - case.setup_us
        for job in schedule_jobs(network, rows, _SETTINGS, _INTERVALS)
        for length_us in minimal_schedule(job).schedule.lengths_us().tolist()
    ]
    return Plan(decision.agreement, generation_us)


def network_of(case: Case, rates_hz: Mapping[float, float], model: PathModel) -> Network:
    """The outer links are EGIs, and the others backbones. Junction `k` follows link `k`."""
    last = len(case.line.links_km) - 1
    egis, backbones = {}, {}
    for k, km in enumerate(case.line.links_km):
        figures, delay_s = (rates_hz[km], _FIDELITY, case.setup_us), km / FIBRE_KM_PER_S
        if k in (0, last):
            egis[f"link-{k}"] = Egi(f"hub-{k}", *figures, delay_s=delay_s)
        else:
            ends = f"junction-{k - 1}", f"junction-{k}"
            backbones[f"link-{k}"] = Backbone(ends, *figures, delay_s=delay_s)
    junctions = {
        f"junction-{k}": Junction(
            tuple(name for name in (f"link-{k}", f"link-{k + 1}") if name in egis),
            case.line.swap_success,
        )
        for k in range(last)
    }
    end_nodes = {"alice": EndNode(("link-0",)), "bob": EndNode((f"link-{last}",))}
    network = Network(egis, junctions, backbones, end_nodes, path_model=model)
    validate(network)
    return network
