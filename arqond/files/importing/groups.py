"""Groups, which a drawing program puts around nodes, and which a network does not have."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from arqond.files.importing.topology import Site, Topology, TopologyError
from arqond.wording import quoted

_MAX_DEPTH = 32


def ungroup(topology: Topology, group_of: Mapping[str, str]) -> Topology:
    """Only the members stay. A group with none is a site like any other."""
    by_id = topology.by_id()
    groups = by_id.keys() & group_of.values()

    def around(site: Site) -> Iterator[Site]:
        for _ in range(_MAX_DEPTH):
            if group_of.get(site.id) not in groups:
                return
            yield (site := by_id[group_of[site.id]])
        cause = f"the group {quoted(site.id)} is inside itself, or nested too deeply"
        raise TopologyError(cause, site.line)

    def title(id: str) -> str:
        return by_id[id].label or id

    sites, placed = [], []
    first: dict[str, str] = {}
    for site in topology.sites:
        outer = list(around(site))
        if site.id in groups:
            continue
        for group in outer:
            first.setdefault(group.id, site.id)
        shared = next((group.position for group in outer if group.position), None)
        if shared and not site.position:
            placed.append(title(site.id))
        sites.append(replace(site, position=site.position or shared))
    linked = {end for edge in topology.edges for end in edge.ends}
    said = topology.assumptions
    said.about([title(id) for id in first], "Groups are dropped, and their members kept as sites")
    said.about(placed, "Members with no coordinates take those of their group")
    said.about(
        [f"{title(site)} for {title(group)}" for group, site in first.items() if group in linked],
        "A link to a group ends at its first member",
    )
    edges = []
    for edge in topology.edges:
        one, other = (first.get(end, end) for end in edge.ends)
        edges.append(replace(edge, ends=(one, other)))
    return Topology(sites, edges, said)
