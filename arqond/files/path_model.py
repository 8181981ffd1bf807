"""What a network file's path model assumes unasked, or ignores."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import chain, combinations, product

import networkx as nx

from arqond.model.network import Network, Path, PathModel
from arqond.network.graph import internal_edges
from arqond.network.paths import PathFinder
from arqond.reading.toml import Document
from arqond.wording import listed


def model_warnings(document: Document, network: Network) -> list[str]:
    """`network` is what `document` holds."""
    if network.path_model is PathModel.WAITING:
        return []
    warnings = []
    if "path_model" not in document.data and (path := _unmeasured_path(network)):
        warnings.append(
            f"With no path_model, a path of several links, such as from {path[0]} to {path[-1]}, "
            "is taken to be as fast as its slowest link times its swap successes. That holds only "
            "if junctions store many pairs of each link. If they store one, demands will miss. "
            'Put path_model = "waiting" (one pair) or "buffered" (many) at the top of the file.'
        )
    ignored = [name for name, each in network.junctions.items() if each.memory_s is not None]
    for links in (network.egis, network.backbones):
        ignored += [name for name, each in links.items() if each.delay_s]
    if ignored:
        warnings.append(
            'memory_s and delay_s count only with path_model = "waiting", so they are ignored on: '
            f"{listed(ignored)}."
        )
    return warnings


def _unmeasured_path(network: Network) -> Path | None:
    """Only a pair with a path entry can fail to give one, so few pairs are traced."""
    finder = PathFinder(network)
    # A ban can part two end nodes from the EGI that they share.
    banned = ((entry.via[0], entry.via[-1]) for entry in network.paths if not entry.allowed)
    for ends in chain(_pairs_across_junctions(network), banned):
        for path in finder.paths(*ends):
            entry = network.path_entries.get(path)
            if path[2] in network.junctions and (entry is None or entry.rate_hz is None):
                return path
    return None


def _pairs_across_junctions(network: Network) -> Iterator[tuple[str, str]]:
    """The end nodes that are connected, but share no EGI."""
    on_egis = defaultdict(list)
    for name, node in network.end_nodes.items():
        on_egis[frozenset(node.egis)].append(name)
    islands = nx.connected_components(nx.Graph(internal_edges(network)))
    island_of = {name: number for number, island in enumerate(islands) for name in island}
    on_island = defaultdict(list)
    for egis in on_egis:
        for number in sorted({island_of[egi] for egi in egis if egi in island_of}):
            on_island[number].append(egis)
    for sets in on_island.values():
        if not frozenset.intersection(*sets):
            for one, other in combinations(sets, 2):
                if one.isdisjoint(other):
                    yield from product(on_egis[one], on_egis[other])
