"""A lab's map of ports against its network file. The agent itself never sees that file."""

from collections.abc import Iterator
from itertools import combinations

from agents.drivers.switch.options import Options
from agents.drivers.switch.ports import NotWired, Wiring
from arqond.model.network import Network
from arqond.wording import counted, hint, quoted
from hardware_stubs.network_file import components_of, neighbours_in


def gaps_in(options: Options, peer: str, network: Network) -> Iterator[str]:
    components, neighbours = components_of(network, peer), neighbours_in(network)
    for name in sorted(options.ports.keys() - components):
        yield f"{peer} has no component {quoted(name)}{hint(name, components)}"
    for component in components:
        try:
            wiring = options.wiring_of(component)
        except NotWired as gap:
            yield str(gap)
            continue
        for gap_here in _gaps_of(component, wiring, sorted(neighbours[component]), network):
            yield f"options.ports.{component} {gap_here}"


def _gaps_of(
    component: str, wiring: Wiring, neighbours: list[str], network: Network
) -> Iterator[str]:
    mapped = [name for name in neighbours if name in wiring.neighbours]
    yield from (f"has no port for {quoted(name)}" for name in neighbours if name not in mapped)
    for name in wiring.neighbours:
        if name not in neighbours:
            yield f"names {quoted(name)}, which is not its neighbour{hint(name, neighbours)}"
    if wiring.channels < (channels := network.channels.get(component, 1)):
        yield f"has {counted(wiring.channels, 'channel')}, but the network file gives it {channels}"
    banned = {frozenset(entry.via) for entry in network.paths if not entry.allowed}
    for pair in combinations(mapped, 2):
        try:
            wiring.connections(pair, 0)
        except NotWired as gap:
            if {component, *pair} not in banned:
                yield str(gap)
