"""The network and the demands as the page gets them.

The page asks for no key, so a demand's session and metadata must never pass through here.
"""

from arqond.controller.view import Overview
from arqond.demands.record import Record
from arqond.model.network import Kind, Network
from arqond.model.task import calibration_tasks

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
    calibrations = [(task.id, name) for name, task in calibration_tasks(network).items()]
    return {"components": components, "calibrations": calibrations}


def state_view(overview: Overview) -> Json:
    """`planned` is the plan's thousandths of an interval, in the order of the components."""
    interval_us, names = overview.settings.interval_us, overview.network.components()
    return {
        "interval_us": interval_us,
        "policy": overview.settings.policy,
        "planned": [round(1000 * overview.busy_us.get(name, 0) / interval_us) for name in names],
        "faults": list(overview.faults.items()),
        "drained": names if overview.all_drained else list(overview.drained),
        "counts": overview.demands,
        "demands": [demand_view(record) for record in overview.newest],
        "published": sorted(overview.published),
        "started_us": overview.started_us,
        "late_schedules": overview.counts.late,
        "trouble": overview.why_unready,
    }


def demand_view(record: Record) -> Json:
    demand, agreement = record.demand, record.agreement
    view: Json = {
        "id": record.id,
        "status": record.status,
        "source": demand.source,
        "destination": demand.destination,
        "pairs": demand.pairs,
        "instances": demand.instances,
        "packets": record.packets,
        "expiry_us": demand.expiry_us,
        "changed_us": record.changed_us,
        "reason": record.reason.message if record.reason else None,
    }
    if agreement:
        task = agreement.task
        view |= {
            "path": task.path,
            "allocation": task.allocation,
            "attempt_us": task.attempt_us,
            "first_interval": task.first_interval,
            "last_interval": task.last_interval,
        }
    return view
