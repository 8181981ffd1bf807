"""The account of a run, from three witnesses: the daemon, the end nodes and the plane."""

import os
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import anyio.to_thread

from agents.display.values import names_on
from arqond.model.demand import Status
from arqond.model.network import Network
from arqond.model.time import SECOND_US
from arqond.protocol.views import DemandView
from hardware_stubs.demo.monitor import Monitor
from hardware_stubs.demo.testbed import Testbed
from hardware_stubs.demo.told import Record, read_records, warns_of_low_yield, was_announced
from hardware_stubs.network_file import traits_of
from hardware_stubs.plane.client import ask
from hardware_stubs.plane.messages import AskCounts

_NEVER_AGREED = {Status.QUEUED, Status.REGISTERED, Status.REJECTED, Status.FAILED}


@dataclass(frozen=True)
class Summary:
    intervals: int
    submitted: int
    accepted: int
    rejected: int
    satisfied: int
    missed: int
    missed_unannounced: int
    packets: int
    late_schedules: int
    conflicts: int
    restarts: int
    lost: int
    failed: int
    cancelled: int
    unfinished: int
    satisfied_over_backbone: int
    satisfied_with_several_pairs: int
    revised: int
    moved: int
    drifted_links: int
    low_yield: int
    attempts: int
    streamed_packets: int
    streamed_if_single: int
    longest_stall_ms: int
    host_load_percent: int
    hidden_faults: int = 0
    unnoticed_faults: int = 0
    switched: int = 0
    misswitched: int = 0

    @property
    def breaches(self) -> list[str]:
        # A fault that nothing measures may cost a promise before it is found, but never in silence.
        missed = "missed_unannounced" if self.hidden_faults else "missed"
        names = ("conflicts", missed, "lost", "late_schedules", "unnoticed_faults", "misswitched")
        return [f"{name}: {getattr(self, name)}" for name in names if getattr(self, name)]


async def summarise(testbed: Testbed, monitor: Monitor, external: Iterable[str] = ()) -> Summary:
    counts = await anyio.to_thread.run_sync(ask, testbed.plane, AskCounts(), 30)
    told = read_records(testbed)
    records = [record for record in told if record["status"] == Status.ACCEPTED]
    # Listed after the records were read, so that none of them is newer than the list.
    await monitor.refresh(afresh=True)
    network, demands = testbed.network, list(monitor.demands.values())
    statuses = Counter(view.status for view in demands)
    satisfied = [view for view in demands if view.status is Status.SATISFIED]
    foreign = {component for peer in external for component in network.components_of(peer)}
    expired = [view for view in demands if view.status is Status.EXPIRED]
    # Whether the user's own code does its part is no test of the testbed.
    missed = [view for view in expired if foreign.isdisjoint(names_on(view))]
    return Summary(
        intervals=monitor.status.current_interval - monitor.first_interval,
        submitted=len(demands),
        accepted=sum(map(_was_accepted, demands)),
        rejected=statuses[Status.REJECTED],
        satisfied=len(satisfied),
        missed=len(missed),
        missed_unannounced=sum(not was_announced(view, told) for view in missed),
        packets=sum(view.packets for view in demands),
        late_schedules=monitor.late_schedules,
        conflicts=counts.conflicts,
        restarts=monitor.restarts,
        lost=count_lost(records, demands),
        failed=statuses[Status.FAILED],
        cancelled=statuses[Status.CANCELLED],
        unfinished=len(monitor.live),
        satisfied_over_backbone=sum(crosses_backbone(network, view) for view in satisfied),
        satisfied_with_several_pairs=sum(view.pairs > 1 for view in satisfied),
        revised=_count_changed(records, "revision"),
        moved=_count_changed(records, "path"),
        drifted_links=len(drifted_links(network, monitor)),
        low_yield=len({record["demand"] for record in told if warns_of_low_yield(record)}),
        attempts=counts.attempts,
        streamed_packets=streamed_packets(demands),
        streamed_if_single=sum(map(packets_if_single, demands)),
        longest_stall_ms=monitor.stalls.longest_us // 1000,
        host_load_percent=round(100 * os.getloadavg()[0] / (os.cpu_count() or 1)),
    )


def count_lost(acceptances: Iterable[Record], demands: Iterable[DemandView]) -> int:
    """An id alone would not do: a daemon that forgot a demand may give its id to another."""
    promised = {(record["demand"], record["submitted_us"]) for record in acceptances}
    return len(promised - {(view.id, view.submitted_us) for view in demands if _was_accepted(view)})


def streamed_packets(demands: Iterable[DemandView]) -> int:
    return sum(view.packets for view in demands if view.stream)


def packets_if_single(view: DemandView) -> int:
    """What single attempts could have made in the link time that a stream's packets took.

    It errs in their favour: each pays the set-up, ends with its last pair, and never fails.
    """
    agreement = view.agreement
    if not (view.stream and agreement and agreement.packets_per_attempt):
        return 0
    link_us = view.packets / agreement.packets_per_attempt * agreement.attempt_us
    single_us = agreement.setup_us + view.pairs * SECOND_US / agreement.rate_hz
    return round(link_us / max(single_us, 1))


def crosses_backbone(network: Network, view: DemandView) -> bool:
    return any(name in network.backbones for name in names_on(view))


def drifted_links(network: Network, monitor: Monitor) -> dict[str, float]:
    """The rate that the controller now believes, where that is not the network file's."""
    return {
        name: node.rate_hz
        for name, node in monitor.nodes.items()
        if node.rate_hz and node.rate_hz != traits_of(network, name).rate_hz
    }


def _was_accepted(view: DemandView) -> bool:
    if view.status is Status.TERMINATED:
        return view.agreement is not None
    return view.status not in _NEVER_AGREED


def _count_changed(records: Iterable[Record], key: str) -> int:
    values = defaultdict(set)
    for record in records:
        values[record["demand"]].add(str(record[key]))
    return sum(len(seen) > 1 for seen in values.values())
