"""The network and the demands as the page gets them.

The page asks for no key, so a demand's session and metadata must never pass through here.
"""

from arqond.controller.admission.calibrations import calibration_task
from arqond.demands.record import Record
from arqond.model.network import Kind, Network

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
    calibrations = [
        (calibration_task(name, calibration).id, name)
        for name, calibration in network.calibrations.items()
    ]
    return {"components": components, "calibrations": calibrations}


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
