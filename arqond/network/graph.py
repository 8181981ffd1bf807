"""The resource graph: which edges it may have, and how it falls into local areas."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from itertools import pairwise

import networkx as nx

from arqond.model.network import Kind, Network, Partition, PathEntry
from arqond.model.time import to_seconds
from arqond.wording import nearest

MAX_NAME_LENGTH = 128

Place = tuple[str | int, ...]
"""The keys that lead to a value in a network file."""

_A_KIND = {
    Kind.END_NODE: "an end node",
    Kind.EGI: "an EGI",
    Kind.JUNCTION: "a junction",
    Kind.BACKBONE: "a backbone",
}


class NetworkError(Exception):
    def __init__(self, cause: str, place: Place = ()) -> None:
        super().__init__(cause, place)
        self.cause = cause
        self.place = place

    def __str__(self) -> str:
        return self.cause


def validate(network: Network) -> None:
    """Raise `NetworkError` at the first thing that makes no sense. Islands are no fault."""
    _check_names(network)
    _check_hubs(network)
    _check_edges(network)
    _check_path_entries(network)
    _check_calibrations(network)
    _check_maintenance(network)
    _check_groups(network)


def resource_graph(network: Network) -> "nx.Graph[str]":
    """Every component, with its `kind`, and every logical connection."""
    graph: nx.Graph[str] = nx.Graph()
    for kind, names in _by_kind(network).items():
        graph.add_nodes_from(names, kind=kind)
    graph.add_edges_from(_local_edges(network))
    graph.add_edges_from(_backbone_edges(network))
    graph.add_edges_from((name, egi) for name, n in network.end_nodes.items() for egi in n.egis)
    return graph


def internal_edges(network: Network) -> list[tuple[str, str]]:
    """The edges that touch no end node."""
    return [*_local_edges(network), *_backbone_edges(network)]


def partition_of(network: Network) -> Partition:
    # No path runs through an end node, so one on two EGIs does not join their areas.
    local: nx.Graph[str] = nx.Graph(_local_edges(network))
    local.add_nodes_from([*network.egis, *network.junctions])
    areas: dict[str, str] = {}
    for members in nx.connected_components(local):
        areas |= dict.fromkeys(sorted(members), min(members))
    reached = {areas[junction] for _, junction in _backbone_edges(network)}
    return Partition(
        kinds={
            name: kind
            for kind, names in _by_kind(network).items()
            if kind is not Kind.END_NODE
            for name in names
        },
        areas=areas,
        backbone_resources=frozenset(
            [*network.backbones, *(name for name, area in areas.items() if area in reached)]
        ),
    )


def _by_kind(network: Network) -> Mapping[Kind, Collection[str]]:
    return {
        Kind.EGI: network.egis,
        Kind.JUNCTION: network.junctions,
        Kind.BACKBONE: network.backbones,
        Kind.END_NODE: network.end_nodes,
    }


def _local_edges(network: Network) -> list[tuple[str, str]]:
    return [(name, egi) for name, junction in network.junctions.items() for egi in junction.egis]


def _backbone_edges(network: Network) -> list[tuple[str, str]]:
    return [(name, end) for name, link in network.backbones.items() for end in link.junctions]


def _check_name(name: str, place: Place) -> None:
    if not 0 < len(name) <= MAX_NAME_LENGTH or not name.isprintable() or name != name.strip():
        raise NetworkError(
            f"{name[:MAX_NAME_LENGTH]!r} is no name: use 1 to {MAX_NAME_LENGTH} printable "
            "characters, with no space at either end",
            place,
        )


def _check_names(network: Network) -> None:
    seen: dict[str, Kind] = {}
    for kind, names in _by_kind(network).items():
        for name in names:
            _check_name(name, (kind, name))
            if seen.setdefault(name, kind) is not kind:
                cause = f"{name!r} names both {_A_KIND[seen[name]]} and {_A_KIND[kind]}"
                raise NetworkError(cause, (kind, name))


def _check_hubs(network: Network) -> None:
    sizes = Counter(egi.hub for egi in network.egis.values())
    for name, egi in network.egis.items():
        place = (Kind.EGI, name, "hub")
        _check_name(egi.hub, place)
        kind = network.kind_of(egi.hub)
        # A hub that has the name of its only EGI leaves no doubt about what is meant.
        if kind and (egi.hub != name or sizes[name] > 1):
            raise NetworkError(f"{egi.hub!r} names both a hub and {_A_KIND[kind]}", place)


def _check_list(
    network: Network,
    owner: str,
    names: tuple[str, ...],
    wanted: Kind | None,
    place: Place,
    hubs: Collection[str] = (),
) -> None:
    """Each of `names` is a component of the `wanted` kind, or of any, or one of `hubs`, once."""
    seen = set()
    for name in names:
        kind = network.kind_of(name)
        if kind is None and name not in hubs:
            known = _by_kind(network)[wanted] if wanted else [*network.components(), *hubs]
            if (own := network.components_of(name)) and wanted is not Kind.END_NODE:
                fault = f"is a hub; name its EGIs, such as {own[0]!r}"
            elif own:
                fault = "is a hub, not an end node"
            else:
                near = nearest(name, known)
                fault = "is not declared" + (f"; did you mean {near!r}?" if near else "")
            raise NetworkError(f"{owner} lists {name[:MAX_NAME_LENGTH]!r}, which {fault}", place)
        if wanted and kind and kind is not wanted:
            cause = f"{owner} lists {name!r}, which is {_A_KIND[kind]}, not {_A_KIND[wanted]}"
            raise NetworkError(cause, place)
        if name in seen:
            raise NetworkError(f"{owner} lists {name!r} twice", place)
        seen.add(name)


def _check_edges(network: Network) -> None:
    """The paper allows three kinds: end node to EGI, EGI to junction, junction to backbone."""
    for name, junction in network.junctions.items():
        place = (Kind.JUNCTION, name, "egis")
        _check_list(network, f"junction {name!r}", junction.egis, Kind.EGI, place)
    for name, backbone in network.backbones.items():
        place = (Kind.BACKBONE, name, "junctions")
        _check_list(network, f"backbone {name!r}", backbone.junctions, Kind.JUNCTION, place)
        if len(backbone.junctions) < 2:
            raise NetworkError(f"backbone {name!r} needs a junction at each end", place)
    for name, node in network.end_nodes.items():
        owner, place = f"end node {name!r}", (Kind.END_NODE, name, "egis")
        _check_list(network, owner, node.egis, Kind.EGI, place)
        if not node.egis:
            raise NetworkError(
                f"{owner} needs at least one EGI (a source of pairs) in `egis`", place
            )
        place = (Kind.END_NODE, name, "accept_from")
        _check_list(network, owner, node.accept_from or (), Kind.END_NODE, place)


def _check_path_entries(network: Network) -> None:
    edges = set(internal_edges(network)) if network.paths else set()
    numbers: dict[tuple[str, ...], int] = {}
    for index, entry in enumerate(network.paths):
        owner, place = f"path entry {index + 1}", ("path", index, "via")
        _check_list(network, owner, entry.via, None, place)
        for fault in _entry_faults(network, entry, edges):
            raise NetworkError(f"{owner} {fault}", place)
        first = numbers.setdefault(min(entry.via, entry.via[::-1]), index)
        if first != index:
            raise NetworkError(f"{owner} is for the same path as entry {first + 1}", place)


def _entry_faults(network: Network, entry: PathEntry, edges: set[tuple[str, str]]) -> Iterator[str]:
    via, nodes = entry.via, network.end_nodes
    if len(via) < 3 or via[0] not in nodes or via[-1] not in nodes:
        yield "must give the whole path, from one end node over its EGI to the other"
        return
    yield from (f"runs through end node {name!r}" for name in via[1:-1] if name in nodes)
    for node, egi in ((via[0], via[1]), (via[-1], via[-2])):
        if egi not in nodes[node].egis:
            yield f"joins {node!r} and {egi!r}, which are not connected"
    for one, other in pairwise(via[1:-1]):
        if (one, other) not in edges and (other, one) not in edges:
            yield f"joins {one!r} and {other!r}, which are not connected"
    measured = (entry.rate_hz, entry.fidelity, entry.setup_us) != (None, None, None)
    if entry.allowed and not measured:
        yield "says nothing: give rate_hz, fidelity or setup_s, or allowed = false"


def _check_calibrations(network: Network) -> None:
    for name, calibration in network.calibrations.items():
        owner, place = f"calibration {name!r}", ("calibration", name)
        _check_name(name, place)
        _check_list(network, owner, calibration.components, None, (*place, "components"))
        if not calibration.components:
            raise NetworkError(f"{owner} needs at least one component", (*place, "components"))
        if calibration.duration_us < 1:
            raise NetworkError(f"{owner} needs a duration_s above 0", (*place, "duration_s"))
        if calibration.every < 1:
            raise NetworkError(f"{owner} needs `every` of at least 1", (*place, "every"))
        if (period_us := calibration.period_us) is None:
            continue
        if calibration.every != 1:
            raise NetworkError(f"{owner} has both period_s and every; give one", (*place, "every"))
        if period_us <= calibration.duration_us:
            raise NetworkError(
                f"{owner} lasts {to_seconds(calibration.duration_us):g} s, so it needs a period_s "
                f"longer than that, not {to_seconds(period_us):g}",
                (*place, "period_s"),
            )


def _check_maintenance(network: Network) -> None:
    hubs = dict.fromkeys(egi.hub for egi in network.egis.values())
    for name, maintenance in network.maintenance.items():
        owner, place = f"maintenance {name!r}", ("maintenance", name)
        _check_name(name, place)
        _check_list(network, owner, maintenance.components, None, (*place, "components"), hubs)
        if not maintenance.components:
            raise NetworkError(f"{owner} needs at least one component", (*place, "components"))
        try:
            maintenance.check()
        except ValueError as error:
            raise NetworkError(f"{owner}: {error}", (*place, "repeat")) from None


def _check_groups(network: Network) -> None:
    group_of: dict[str, str] = {}
    for name, group in network.groups.items():
        owner, place = f"group {name!r}", ("group", name, "members")
        _check_name(name, place[:2])
        _check_list(network, owner, group.members, Kind.END_NODE, place)
        if not group.members:
            raise NetworkError(f"{owner} needs at least one member", place)
        for member in group.members:
            if (first := group_of.setdefault(member, name)) != name:
                raise NetworkError(
                    f"{owner} lists {member!r}, which is in group {first!r}; an end node can be "
                    "in only one",
                    place,
                )
