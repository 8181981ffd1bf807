"""The controller's state as Prometheus gauges: written out from an overview, off the loop."""

from collections.abc import Iterator, Mapping
from itertools import chain

from arqond.controller.view import Overview
from arqond.daemon.metrics.census import Census
from arqond.model.time import to_seconds


def render(
    overview: Overview, clock_offsets_us: Mapping[str, int], max_offset_us: int, census: Census
) -> bytes:
    """The text format. The client library would hold the loop's GIL several times as long."""
    lines = []
    for name, meaning, samples in chain(
        _of_controller(overview, census),
        _of_components(overview),
        _of_clocks(clock_offsets_us, max_offset_us),
    ):
        lines += [f"# HELP arqond_{name} {meaning}\n# TYPE arqond_{name} gauge\n"]
        lines += [f"arqond_{name}{labels} {value:.9g}\n" for labels, value in samples.items()]
    return "".join(lines).encode()


_Family = tuple[str, str, Mapping[str, float]]
"""A name, its meaning, and a value for each set of labels."""


def _of_controller(overview: Overview, census: Census) -> Iterator[_Family]:
    by_status = {f'{{status="{status}"}}': count for status, count in overview.demands.items()}
    yield "demands", "Demands in the ledger.", by_status
    for name, meaning, value in (
        ("admission_queue_length", "Requests that wait for admission.", overview.waiting),
        (
            "interval_seconds",
            "The length of an interval.",
            to_seconds(overview.settings.interval_us),
        ),
        ("intervals_advancing", "Whether schedules are being published.", overview.advancing),
        (
            "safe_downtime_seconds",
            "Until the first interval that lacks an acknowledged schedule.",
            to_seconds(overview.safe_downtime_us),
        ),
        ("storage_ok", "Whether the state can be written.", overview.storage_ok),
        ("network_drained", "Whether the whole network is drained.", overview.all_drained),
        (
            "calibrations_unplanned",
            "Calibrations that are not run, now or at some later time.",
            len(overview.calibration_faults),
        ),
        ("demands_at_risk", "Bookings that would not hold as things stand.", overview.at_risk),
        (
            "demands_threatened",
            "Bookings due within a day that the network fails.",
            census.threatened,
        ),
        ("demands_ahead", "Accepted demands whose start has yet to come.", census.ahead),
        ("demands_breached", "Accepted demands that run without their promise.", census.breached),
        ("demands_streams", "Accepted demands that are streams or shares.", census.streams),
        (
            "low_yield_paths",
            "Paths whose rate is lowered, since they yielded too few packets.",
            overview.low_yield_paths,
        ),
    ):
        yield name, meaning, {"": value}


def _of_components(overview: Overview) -> Iterator[_Family]:
    network, running = overview.network, overview.published.get(overview.current_interval)
    labels = {
        name: f'{{component="{_escaped(name)}",kind="{network.kind_of(name)}"}}'
        for name in network.components()
    }

    def shares(busy_us: Mapping[str, int], channels: Mapping[str, int]) -> dict[str, float]:
        interval_us = overview.settings.interval_us
        return {
            labels[name]: busy_us.get(name, 0) / (interval_us * channels.get(name, 1))
            for name in labels
        }

    yield (
        "component_up",
        "Whether a component is registered, alive and ready, or else in maintenance.",
        {labels[name]: name not in overview.faults for name in labels},
    )
    yield (
        "component_drained",
        "Present for each component that is drained by name.",
        {labels[name]: 1 for name in sorted(overview.drained)},
    )
    yield (
        "component_in_maintenance",
        "Present for each component that is in maintenance.",
        {labels[name]: 1 for name in sorted(labels.keys() & overview.in_maintenance)},
    )
    yield (
        "component_reserved_ratio",
        "The share of the open interval that is booked.",
        shares(overview.busy_us, {}),
    )
    yield (
        "component_bonus_ratio",
        "The share of the current interval in bonus attempts.",
        shares(running.schedule.bonus_us() if running else {}, overview.channels),
    )


def _of_clocks(offsets_us: Mapping[str, int], limit_us: int) -> Iterator[_Family]:
    meaning = "The offset beyond which a peer is not ready."
    yield "max_clock_offset_seconds", meaning, {"": to_seconds(limit_us)}
    by_peer = {f'{{peer="{_escaped(peer)}"}}': to_seconds(us) for peer, us in offsets_us.items()}
    yield "peer_clock_offset_seconds", "How far a connected peer's clock is ahead.", by_peer


def _escaped(label: str) -> str:
    return label.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
