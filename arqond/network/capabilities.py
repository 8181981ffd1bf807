"""What a path can deliver, from the model of its parts or from measurement."""

from arqond.model.network import Network, Path, Route


def route_of(network: Network, path: Path) -> Route:
    """The slowest link sets the pace, every swap thins it, and Werner parameters multiply."""
    rate_hz, swap_success, werner = float("inf"), 1.0, 1.0
    setup_us = max(network.end_nodes[path[0]].setup_us, network.end_nodes[path[-1]].setup_us)
    # Rounding depends on the order, and both directions must give the very same numbers.
    for name in min(path, path[::-1])[1:-1]:
        if name in network.junctions:
            swap_success *= network.junctions[name].swap_success
        else:
            link = network.egis.get(name) or network.backbones[name]
            rate_hz = min(rate_hz, link.rate_hz)
            werner *= (4 * link.fidelity - 1) / 3
            setup_us = max(setup_us, link.setup_us)
    rate_hz *= swap_success
    # Without the rounding, a lone link of 0.95 could fall short of a demand for 0.95.
    fidelity = round((1 + 3 * werner) / 4, 14)
    entry = network.path_entries.get(path)
    if entry is None:
        return Route(path, rate_hz, fidelity, setup_us)
    return Route(
        path,
        rate_hz if entry.rate_hz is None else entry.rate_hz,
        fidelity if entry.fidelity is None else entry.fidelity,
        setup_us if entry.setup_us is None else entry.setup_us,
    )
