"""A glance at the controller: cheap to take on the daemon's loop, and safe to read off it."""

from collections.abc import Mapping, Set
from dataclasses import dataclass
from itertools import chain, islice

from arqond.controller import Controller
from arqond.demands.record import Record
from arqond.model.network import Network
from arqond.model.schedule import Schedule
from arqond.model.settings import Settings
from arqond.page.views import Json, demand_view

LIVE_SHOWN = 300
RECENT_SHOWN = 200


@dataclass(frozen=True)
class Glance:
    """Copies of what can change, and references to what cannot."""

    settings: Settings
    network: Network
    busy_us: Mapping[str, int]
    faults: Mapping[str, str | None]
    drained: Set[str]
    counts: Mapping[str, int]
    records: list[Record]
    """The newest live demands, and the newest of any status."""
    schedules: Mapping[int, Schedule]


def take_glance(controller: Controller) -> Glance:
    state = controller.state
    network, ledger = state.network_manager, state.ledger
    names = set(network.network.components())
    newest = chain(
        islice(reversed(ledger.live.values()), LIVE_SHOWN),
        islice(reversed(ledger.records.values()), RECENT_SHOWN),
    )
    return Glance(
        state.settings,
        network.network,
        dict(state.plan.busy_us),
        {name: network.health.fault_of(name) for name in names - network.health.up},
        names if network.all_drained else set(network.drained),
        {status: len(ids) for status, ids in ledger.having.items()},
        list({record.id: record for record in newest}.values()),
        {k: each.result.schedule for k, each in state.schedules.published.items()},
    )


def state_view(glance: Glance) -> Json:
    """`planned` is the plan's thousandths of an interval, in the order of the components."""
    interval_us, names = glance.settings.interval_us, glance.network.components()
    return {
        "interval_us": interval_us,
        "policy": glance.settings.policy,
        "planned": [round(1000 * glance.busy_us.get(name, 0) / interval_us) for name in names],
        "faults": list(glance.faults.items()),
        "drained": list(glance.drained),
        "counts": glance.counts,
        "demands": [demand_view(record) for record in glance.records],
        "published": sorted(glance.schedules),
    }
