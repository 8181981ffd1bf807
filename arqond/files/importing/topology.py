"""Sites and edges, as any imported format gives them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from arqond.wording import listed, quoted

Position = tuple[float, float]
"""Latitude and longitude in degrees."""


class TopologyError(Exception):
    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause, line)
        self.cause = cause
        self.line = line


@dataclass(frozen=True)
class Site:
    id: str
    label: str
    position: Position | None = None
    line: int | None = None
    junction: Mapping[str, float | None] = field(default_factory=dict)
    """What the file says of its junction, under the network file's keys."""
    is_fork: bool = False
    """Only a point where lines meet: a hyperedge."""


@dataclass(frozen=True)
class Edge:
    ends: tuple[str, str]
    length_km: float | None = None
    directed: bool = False
    line: int | None = None


class Assumptions(list[str]):
    def about(self, names: Sequence[str], assumption: str) -> None:
        """Says nothing if there are no names."""
        if names:
            self.append(f"{assumption}: {listed(names)}.")


@dataclass
class Topology:
    sites: list[Site] = field(default_factory=list)
    edges: list[Edge] = field(default_factory=list)
    assumptions: Assumptions = field(default_factory=Assumptions)

    def by_id(self) -> dict[str, Site]:
        """Raises `TopologyError` unless the ids are unique, and every link ends at one."""
        sites: dict[str, Site] = {}
        for site in self.sites:
            if sites.setdefault(site.id, site) is not site:
                raise TopologyError(f"two nodes have the id {quoted(site.id)}", site.line)
        if not sites:
            raise TopologyError("has no nodes")
        for edge in self.edges:
            for end in edge.ends:
                if end not in sites:
                    cause = f"a link ends at {quoted(end)}, but no node has that id"
                    raise TopologyError(cause, edge.line)
        return sites
