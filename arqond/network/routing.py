"""The checks of a demand that concern the network, and the routes that pass them."""

from arqond.model.demand import Demand
from arqond.model.features import STREAM
from arqond.model.network import Network, Route
from arqond.model.reason import Code, Reason, Refusal
from arqond.network.manager import NetworkManager
from arqond.wording import hint, quoted


def components_named(network: Network, name: str) -> tuple[str, ...]:
    """The component of this name, or a hub's EGIs."""
    if components := network.named_by(name):
        return components
    message = f"the network has no component or hub {quoted(name)}"
    hubs = sorted({egi.hub for egi in network.egis.values()})
    raise Refusal(Code.UNKNOWN_COMPONENT, message + hint(name, [*hubs, *network.components()]))


def check_ends(manager: NetworkManager, source: str, destination: str) -> Reason | None:
    for name in (source, destination):
        if name not in manager.network.end_nodes:
            return Reason(Code.UNKNOWN_END_NODE, f"the network has no end node {name!r}")
    if source == destination:
        return Reason(Code.SAME_END_NODE, "the source and the destination must differ")
    return None


def check_parties(manager: NetworkManager, demand: Demand) -> Reason | None:
    if reason := check_ends(manager, *demand.ends):
        return reason
    if not manager.accepts(demand.destination, demand.source):
        message = f"{demand.destination} does not accept demands from {demand.source}"
        return Reason(Code.PEER_REFUSES, message)
    if reason := check_features(manager, demand):
        return reason
    version = demand.capability_version
    if version is not None and version != manager.version(*demand.ends):
        return Reason(
            Code.STALE_CAPABILITIES,
            "the paths between these end nodes have changed; ask for their capabilities again",
        )
    return None


def check_features(manager: NetworkManager, demand: Demand) -> Reason | None:
    for end in demand.ends if demand.stream else ():
        if manager.lacks(demand.runner(end), STREAM):
            message = (
                f"the program on {end} would count one packet an attempt, since it registered "
                f'without the feature "{STREAM}"; update it, or ask without a stream'
            )
            return Reason(Code.PEER_LACKS_FEATURE, message, component=end)
    return None


def suitable_routes(
    manager: NetworkManager, demand: Demand, is_ahead: bool
) -> tuple[Route, ...] | Reason:
    """The routes that a new agreement could use, or why there is none.

    One that starts after the open interval needs only the network file.
    """
    if reason := check_ends(manager, *demand.ends):
        return reason
    if is_ahead:
        routes = manager.routes_ahead(*demand.ends)
    elif fault := manager.first_fault(demand.runners(demand.ends), Code.END_NODE_UNAVAILABLE):
        return fault
    else:
        routes = manager.routes(*demand.ends)
        is_cut_off = not routes and manager.has_drained_path(*demand.ends)
        if is_cut_off or manager.is_drained(demand.ends):
            return Reason(
                Code.DRAINED,
                "the operator has drained what this demand needs, so it takes no new demands "
                "until restored",
            )
    if not routes:
        return Reason(Code.NO_PATH, f"no working path joins {' and '.join(demand.ends)}")
    if suitable := tuple(route for route in routes if route.fidelity >= demand.min_fidelity):
        return suitable
    best = max(route.fidelity for route in routes)
    message = (
        f"min_fidelity is {demand.min_fidelity:g}, but the best path gives {best:.4f}; ask for less"
    )
    return Reason(Code.FIDELITY_UNREACHABLE, message)
