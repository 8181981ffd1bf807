"""The network, the demands and the schedules as the page gets them.

The page asks for no key, so a demand's session and metadata must never pass through here.
"""

import json

from arqond.controller.view import Overview
from arqond.demands.record import Record
from arqond.model.demand import Status
from arqond.model.network import Kind, Network
from arqond.model.schedule import Schedule
from arqond.scheduler.calibrations import names_by_id

Json = dict[str, object]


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
    calibrations = list(names_by_id(network.calibrations).items())
    channels = list(network.channels.items())
    return {"components": components, "calibrations": calibrations, "channels": channels}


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
        "faults": list(overview.faults.items()),
        "drained": names if overview.all_drained else list(overview.drained),
        "maintenance": list(overview.in_maintenance.items()),
        "counts": overview.demands,
        "demands": [demand_view(record, interval_us) for record in overview.newest],
        "published": sorted(overview.published),
        "started_us": overview.started_us,
        "late_schedules": overview.counts.late,
        "trouble": overview.why_unready,
    }


def demand_view(record: Record, interval_us: int) -> Json:
    demand, agreement = record.demand, record.agreement
    view: Json = {
        "id": record.id,
        "status": record.status,
        "source": demand.source,
        "destination": demand.destination,
        "pairs": demand.pairs,
        "instances": demand.instances if demand.share is None else None,
        "stream": demand.stream,
        "share": demand.share,
        "packets": record.packets,
        "expiry_us": demand.expiry_us,
        "changed_us": record.changed_us,
        "reason": record.reason.message if record.reason else None,
        "is_breached": record.status is Status.ACCEPTED and record.is_breached,
    }
    if agreement:
        task = agreement.task
        view |= {
            "path": task.path,
            "channels": task.resources,
            "packet_rate_hz": agreement.packet_rate_hz(interval_us),
            "peak_packet_rate_hz": agreement.peak_packet_rate_hz,
            "allocation": task.allocation,
            "attempt_us": task.attempt_us,
            "first_interval": task.first_interval,
            "last_interval": task.last_interval,
            "served_intervals": task.served_intervals,
        }
    return view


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
