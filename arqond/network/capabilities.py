"""What a path can deliver, from the model of its parts or from measurement."""

import math
from dataclasses import replace

from arqond.model.network import Network, Path, PathModel, Route
from arqond.network.chains import chain_of


def route_of(network: Network, path: Path) -> Route:
    route = _modelled(network, path)
    if not (entry := network.path_entries.get(path)):
        return route
    return replace(
        route if entry.rate_hz is None else route.measured_at(entry.rate_hz),
        fidelity=route.fidelity if entry.fidelity is None else entry.fidelity,
        setup_us=route.setup_us if entry.setup_us is None else entry.setup_us,
    )


def _modelled(network: Network, path: Path) -> Route:
    """Werner parameters multiply, and swaps thin the pairs."""
    swap_success, werner, delay_s, rates_hz, memories_s = 1.0, 1.0, 0.0, [], []
    setup_us = max(network.end_nodes[path[0]].setup_us, network.end_nodes[path[-1]].setup_us)
    # Rounding depends on the order, and both directions must give the very same numbers.
    for name in min(path, path[::-1])[1:-1]:
        if junction := network.junctions.get(name):
            swap_success *= junction.swap_success
            werner *= (4 * junction.swap_fidelity - 1) / 3
            memories_s.append(junction.memory_s or math.inf)
        else:
            link = network.egis.get(name) or network.backbones[name]
            rates_hz.append(link.rate_hz)
            werner *= (4 * link.fidelity - 1) / 3
            setup_us, delay_s = max(setup_us, link.setup_us), delay_s + link.delay_s
    # Without the rounding, a lone link of 0.95 could fall short of a demand for 0.95.
    fidelity = round((1 + 3 * werner) / 4, 14)
    if network.path_model is PathModel.BUFFERED or not (memories_s or delay_s):
        return Route(path, min(rates_hz) * swap_success, fidelity, setup_us)
    memory_s = min(filter(math.isfinite, memories_s), default=None)
    chain = chain_of(tuple(rates_hz), memory_s, swap_success, delay_s)
    return Route(path, chain.rate_hz or 0, fidelity, setup_us, chain)
