"""The network, its state and the schedules as the page gets them."""

import json

from arqond.controller.view import Overview
from arqond.model.network import Kind, Network
from arqond.model.runners import node_of, program_of
from arqond.model.schedule import Schedule
from arqond.network.health import NOT_REGISTERED
from arqond.scheduler.calibrations import names_by_id

Json = dict[str, object]

_NOT_BACK = "it has not come back since the daemon started"


def network_view(network: Network) -> Json:
    """Each component lists those of the layer below that it is attached to."""
    components: list[Json] = [
        {"name": name, "kind": Kind.BACKBONE, "links": backbone.junctions}
        for name, backbone in network.backbones.items()
    ]
    components += (
        {"name": name, "kind": Kind.JUNCTION, "links": junction.egis}
        for name, junction in network.junctions.items()
    )
    components += (
        {"name": name, "kind": Kind.EGI, "links": (), "hub": egi.hub}
        for name, egi in network.egis.items()
    )
    components += (
        {"name": name, "kind": Kind.END_NODE, "links": node.egis}
        for name, node in network.end_nodes.items()
    )
    return {
        "components": components,
        "calibrations": list(names_by_id(network.calibrations).items()),
        "channels": list(network.channels.items()),
        "groups": [{"name": name, **vars(group)} for name, group in network.groups.items()],
    }


def state_view(overview: Overview) -> Json:
    """`planned` is the plan's thousandths of an interval, in the order of the components."""
    interval_us, names = overview.settings.interval_us, overview.network.components()
    return {
        "interval_us": interval_us,
        "policy": overview.settings.policy,
        "planned": [round(1000 * overview.busy_us.get(name, 0) / interval_us) for name in names],
        "unmultiplexed": [
            name for name in overview.network.channels if name not in overview.channels
        ],
        "faults": list(faults_of(overview).items()),
        "drained": names if overview.all_drained else list(overview.drained),
        "maintenance": list(overview.in_maintenance.items()),
        "counts": overview.demands,
        "programs": [(node_of(each), program_of(each)) for each in sorted(overview.programs)],
        "low_yield": overview.low_yield,
        "calibration_faults": list(overview.calibration_faults.items()),
        "published": sorted(overview.published),
        "started_us": overview.started_us,
        "late_schedules": overview.counts.late,
        "trouble": overview.why_unready,
    }


def faults_of(overview: Overview) -> dict[str, str]:
    """A restart forgets why a component was down, but not that its peer has been there."""
    peer_of, known = overview.network.peer_of, overview.known_peers
    return {
        name: _NOT_BACK if fault == NOT_REGISTERED and peer_of(name) in known else fault
        for name, fault in overview.faults.items()
    }


def encode_columns(schedule: Schedule) -> bytes:
    """The header's length, a JSON header, then the columns start, length, task and bonus.

    All is little-endian, and the header is padded so that every column is aligned. Times are
    doubles, which hold them exactly, since JavaScript is slow with 64-bit integers. The lengths
    are left out where every attempt has its task's.
    """
    fields = {
        "interval": schedule.interval,
        "attempts": len(schedule),
        "has_lengths": schedule.length_us is not None,
        "tasks": [(t.id, t.attempt_us, t.resources, t.is_calibration) for t in schedule.tasks],
    }
    header = json.dumps(fields, separators=(",", ":")).encode()
    header += b" " * (-(4 + len(header)) % 8)
    return b"".join(
        (
            len(header).to_bytes(4, "little"),
            header,
            schedule.start_us.astype("<f8").data,
            b"" if schedule.length_us is None else schedule.length_us.astype("<f8").data,
            schedule.task.astype("<i4").data,
            schedule.bonus.astype("u1").data,
        )
    )
