"""The controller's state as Prometheus gauges: copied on the loop, written out off it."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from arqond.controller import Controller
from arqond.gateway.gateway import Gateway
from arqond.model.network import Kind, Network
from arqond.model.schedule import Schedule
from arqond.model.time import to_seconds


@dataclass(frozen=True)
class Reading:
    """Holds only copies and immutable values, so any thread may use it."""

    network: Network
    interval_us: int
    up: frozenset[str]
    drained: frozenset[str]
    all_drained: bool
    reserved_us: Mapping[str, int]
    running: Schedule | None
    clock_offsets_us: Mapping[str, int | None]
    max_clock_offset_us: int
    demands: Mapping[str, int]
    waiting: int
    safe_downtime_us: int
    advancing: bool
    storage_ok: bool
    unplanned_calibrations: int


def read(controller: Controller, gateway: Gateway, now_us: int) -> Reading:
    state, peers = controller.state, gateway.sessions.devices
    interval_us, current = state.settings.interval_us, state.interval_at(now_us)
    running = state.schedules.published.get(current)
    return Reading(
        network=state.network,
        interval_us=interval_us,
        up=frozenset(state.network_manager.health.up),
        drained=frozenset(state.network_manager.drained),
        all_drained=state.network_manager.all_drained,
        reserved_us=dict(state.plan.busy_us),
        running=running.result.schedule if running else None,
        clock_offsets_us={name: each.clock_offset_us for name, each in peers.items()},
        max_clock_offset_us=gateway.presence.rules.max_clock_offset_us,
        demands={status.value: len(ids) for status, ids in state.ledger.having.items()},
        waiting=len(controller.admissions.intake),
        safe_downtime_us=state.schedules.served_until(current) * interval_us - now_us,
        advancing=controller.intervals.are_advancing(now_us),
        storage_ok=controller.demands.storage_ok,
        unplanned_calibrations=len(controller.plant.unplanned_calibrations()),
    )


def render(reading: Reading) -> bytes:
    """The text format. The client library would hold the loop's GIL several times as long."""
    lines = []
    for name, meaning, samples in (*_of_controller(reading), *_of_components(reading)):
        lines += [f"# HELP arqond_{name} {meaning}\n# TYPE arqond_{name} gauge\n"]
        lines += [f"arqond_{name}{labels} {value:.9g}\n" for labels, value in samples.items()]
    return "".join(lines).encode()


_Family = tuple[str, str, Mapping[str, float]]
"""A name, its meaning, and a value for each set of labels."""


def _of_controller(reading: Reading) -> Iterator[_Family]:
    by_status = {f'{{status="{status}"}}': count for status, count in reading.demands.items()}
    yield "demands", "Demands in the ledger.", by_status
    for name, meaning, value in (
        ("admission_queue_length", "Demands and quotes that wait.", reading.waiting),
        ("interval_seconds", "The length of an interval.", to_seconds(reading.interval_us)),
        ("intervals_advancing", "Whether schedules are being published.", reading.advancing),
        (
            "safe_downtime_seconds",
            "Until the first interval that lacks an acknowledged schedule.",
            to_seconds(reading.safe_downtime_us),
        ),
        (
            "max_clock_offset_seconds",
            "The offset beyond which a peer is not ready.",
            to_seconds(reading.max_clock_offset_us),
        ),
        ("storage_ok", "Whether the state can be written.", reading.storage_ok),
        ("network_drained", "Whether the whole network is drained.", reading.all_drained),
        ("calibrations_unplanned", "Calibrations with no room.", reading.unplanned_calibrations),
    ):
        yield name, meaning, {"": value}


def _of_components(reading: Reading) -> Iterator[_Family]:
    network = reading.network
    tables: Mapping[str, Mapping[str, object]] = {
        Kind.BACKBONE.value: network.backbones,
        Kind.JUNCTION.value: network.junctions,
        Kind.EGI.value: network.egis,
        Kind.END_NODE.value: network.end_nodes,
    }
    labels = {
        name: f'{{component="{_escaped(name)}",kind="{kind}"}}'
        for kind, names in tables.items()
        for name in names
    }

    def shares(busy_us: Mapping[str, int]) -> dict[str, float]:
        return {labels[name]: busy_us.get(name, 0) / reading.interval_us for name in labels}

    yield (
        "component_up",
        "Whether a component is registered, alive and ready.",
        {labels[name]: name in reading.up for name in labels},
    )
    yield (
        "component_drained",
        "Present for each component that is drained by name.",
        {labels[name]: 1 for name in sorted(reading.drained)},
    )
    yield (
        "component_reserved_ratio",
        "The share of an interval that the plan books.",
        shares(reading.reserved_us),
    )
    yield (
        "component_bonus_ratio",
        "The share of the current interval in bonus attempts.",
        shares(_bonus_us(reading.running) if reading.running else {}),
    )
    yield (
        "peer_clock_offset_seconds",
        "How far a connected peer's clock is ahead.",
        {
            f'{{peer="{_escaped(peer)}"}}': to_seconds(offset_us)
            for peer, offset_us in reading.clock_offsets_us.items()
            if offset_us is not None
        },
    )


def _bonus_us(schedule: Schedule) -> Counter[str]:
    attempts = np.bincount(schedule.task[schedule.bonus], minlength=len(schedule.tasks))
    busy_us: Counter[str] = Counter()
    for task, count in zip(schedule.tasks, attempts.tolist(), strict=True):
        for component in task.path:
            busy_us[component] += count * task.attempt_us
    return busy_us


def _escaped(label: str) -> str:
    return label.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
