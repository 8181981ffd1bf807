"""Which of the internal resources in use are joined to which, as they come into use one by one."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from arqond.model.network import Network
from arqond.network.graph import internal_edges


class Opening(NamedTuple):
    """The pairs of end nodes to which a resource may have given a new path."""

    end_nodes: set[str]
    """Unless it closes a loop, each such pair has one of these."""
    closes_a_loop: bool


class Islands:
    """Smaller islands join the largest, so n arrivals name each end node at most log n times."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._neighbours: defaultdict[str, list[str]] = defaultdict(list)
        for one, other in internal_edges(network):
            self._neighbours[one].append(other)
            self._neighbours[other].append(one)
        self._end_nodes: defaultdict[str, list[str]] = defaultdict(list)
        for name, node in network.end_nodes.items():
            for egi in node.egis:
                self._end_nodes[egi].append(name)
        self._islands: dict[str, list[str]] = {}
        """By resource. The members of an island share one list, whose first names it."""

    def reset(self, in_use: Iterable[str]) -> None:
        self._islands.clear()
        for resource in sorted(in_use):
            self._join(resource)

    def add(self, resource: str) -> Opening:
        moved, closes_a_loop = self._join(resource)
        return Opening({node for each in moved for node in self._end_nodes[each]}, closes_a_loop)

    def joins(self, source: str, destination: str) -> bool:
        """False means that they have no path. True may be of one that the file bans."""
        return not self._around(source).isdisjoint(self._around(destination))

    def _around(self, end_node: str) -> set[str]:
        egis = node.egis if (node := self._network.end_nodes.get(end_node)) else ()
        return {self._islands[egi][0] for egi in egis if egi in self._islands}

    def _join(self, resource: str) -> tuple[list[str], bool]:
        islands = self._islands
        touched = [islands[name] for name in self._neighbours[resource] if name in islands]
        distinct = {island[0]: island for island in touched}.values()
        largest = max(distinct, key=len, default=[])
        moved = [resource, *(name for each in distinct if each is not largest for name in each)]
        largest.extend(moved)
        islands.update(dict.fromkeys(moved, largest))
        return moved, len(distinct) < len(touched)
