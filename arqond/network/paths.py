"""Allowed paths: those with the fewest backbones, and among them the fewest EGIs.

A search from the destination gives each resource its cost and its *number* of best ways on, so
any one best path can be walked from its rank and the paths are never listed.
"""

from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from heapq import heappop, heappush
from random import Random
from typing import TypeVar

from arqond.model.network import Network, Path
from arqond.network.graph import internal_edges

MAX_PATHS = 32
_CACHED_PAIRS = 16_384
_CACHED_SEARCH_ENTRIES = 2_000_000

_BACKBONE_COST = 1 << 24  # more than any number of EGIs and junctions
_UNREACHED = 1 << 62

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


@dataclass(frozen=True)
class _Search:
    """By resource: the cost from it to the destination, its own included, and the best ways."""

    costs: Sequence[int]
    ways: Sequence[int]


@dataclass(frozen=True)
class _Branch:
    """The best paths that follow `prefix` and then go to `first`."""

    cost: int
    prefix: Path
    first: int
    search: _Search


class _Resources:
    """The internal resources, numbered in the order of their names."""

    def __init__(self, network: Network) -> None:
        self.names = sorted({*network.egis, *network.junctions, *network.backbones})
        self.numbers = {name: number for number, name in enumerate(self.names)}
        # Links and junctions alternate, so counting junctions too changes no comparison.
        self.costs = [_BACKBONE_COST if name in network.backbones else 1 for name in self.names]
        self.neighbours: list[list[int]] = [[] for _ in self.names]
        for one, other in internal_edges(network):
            self.neighbours[self.numbers[one]].append(self.numbers[other])
            self.neighbours[self.numbers[other]].append(self.numbers[one])
        for neighbours in self.neighbours:
            neighbours.sort()

    def numbered(self, names: Iterable[str]) -> tuple[int, ...]:
        return tuple(sorted(self.numbers[name] for name in names if name in self.numbers))

    def search(self, goals: Iterable[int], avoided: Iterable[int]) -> _Search:
        """Dijkstra's search, counting the best ways. `goals` are the destination's EGIs."""
        costs, ways = [_UNREACHED] * len(self.names), [0] * len(self.names)
        for resource in avoided:
            costs[resource] = -1
        queue = [(1, goal) for goal in goals if costs[goal] > 0]
        for _, goal in queue:
            costs[goal] = ways[goal] = 1
        while queue:
            cost, resource = heappop(queue)
            # Cost lies on vertices, so the first way to reach one is a best way.
            for neighbour in self.neighbours[resource]:
                total = cost + self.costs[neighbour]
                if total < costs[neighbour]:
                    costs[neighbour] = total
                    heappush(queue, (total, neighbour))
                if total == costs[neighbour]:
                    ways[neighbour] += ways[resource]
        return _Search(array("q", costs), ways)

    def walk(self, search: _Search, resource: int, rank: int) -> Iterator[str]:
        """The `rank`-th best way from `resource`, as far as the destination's EGI."""
        yield self.names[resource]
        while left := search.costs[resource] - self.costs[resource]:
            for neighbour in self.neighbours[resource]:
                if search.costs[neighbour] == left:
                    if rank < search.ways[neighbour]:
                        break
                    rank -= search.ways[neighbour]
            resource = neighbour
            yield self.names[resource]


class PathFinder:
    """Finds paths per pair on request. Making one costs nothing until it is asked."""

    def __init__(
        self,
        network: Network,
        excluded: frozenset[str] = frozenset(),
        graph: Callable[[], _Resources] | None = None,
    ) -> None:
        self._graph = graph or cache(partial(_Resources, network))
        self.network = network
        self.excluded = excluded
        self._found: dict[tuple[str, str], tuple[Path, ...]] = {}
        self._searches: dict[tuple[int, ...], _Search] = {}

    def without(self, excluded: frozenset[str]) -> "PathFinder":
        """It shares this one's graph, so that a change of health does not build another."""
        return PathFinder(self.network, excluded, self._graph)

    def paths(self, source: str, destination: str) -> tuple[Path, ...]:
        """The best paths that are neither banned nor excluded; the same ones both ways round.

        Empty if there is none, or unless the two are different end nodes.
        """
        ends = (source, destination)
        if source == destination or any(
            end not in self.network.end_nodes or end in self.excluded for end in ends
        ):
            return ()
        if (found := self._found.get(ends)) is None:
            found = self._find(min(ends), max(ends))
            if source > destination:
                found = tuple(path[::-1] for path in found)
            _remember(self._found, ends, found, _CACHED_PAIRS)
        return found

    @cached_property
    def _resources(self) -> _Resources:
        return self._graph()

    @cached_property
    def _avoided(self) -> tuple[int, ...]:
        return self._resources.numbered(self.excluded)

    @cached_property
    def _bans(self) -> Mapping[tuple[str, str], list[Path]]:
        bans = defaultdict(list)
        for path, entry in self.network.path_entries.items():
            if not entry.allowed and self.excluded.isdisjoint(path):
                bans[path[0], path[-1]].append(path)
        return dict(bans)

    def _find(self, source: str, destination: str) -> tuple[Path, ...]:
        nodes, bans = self.network.end_nodes, self._bans.get((source, destination), [])
        shared = set(nodes[source].egis).intersection(nodes[destination].egis) - self.excluded
        direct = {(source, egi, destination) for egi in shared}.difference(bans)
        if direct:
            return tuple(sorted(direct)[:MAX_PATHS])
        goals = self._resources.numbered(nodes[destination].egis)
        best: list[_Branch] = []
        for hope in sorted(self._branches(source, destination, bans, goals), key=lambda b: b.cost):
            if best and hope.cost > best[0].cost:
                break
            if branch := self._without_loops(hope, goals):
                if not best or branch.cost < best[0].cost:
                    best = [branch]
                elif branch.cost == best[0].cost:
                    best.append(branch)
        total = sum(branch.search.ways[branch.first] for branch in best)
        ranks = _choose_ranks(total, seed=f"{source} {destination}")
        return tuple(sorted((*self._walk(best, rank), destination) for rank in ranks))

    def _branches(
        self, source: str, destination: str, bans: list[Path], goals: tuple[int, ...]
    ) -> Iterator[_Branch]:
        """A path that is not banned parts from the banned ones after exactly one prefix.

        Each cost is a lower bound, since the way on may double back through the prefix.
        """
        resources, search = self._resources, self._search(goals)
        taken: dict[Path, set[str]] = {(source,): set()}
        for ban in bans:
            for length in range(1, len(ban)):
                taken.setdefault(ban[:length], set()).add(ban[length])
        for prefix, banned_next in sorted(taken.items()):
            behind = resources.numbered(prefix[1:])
            cost = sum(resources.costs[resource] for resource in behind)
            onward: Sequence[int] = resources.numbered(self.network.end_nodes[source].egis)
            if behind:
                last = resources.numbers[prefix[-1]]
                onward = resources.neighbours[last]
                if last in goals and destination not in banned_next:
                    # The path ends part of the way along a banned one.
                    yield _Branch(cost, prefix[:-1], last, search)
            for first in onward:
                free = first not in behind and resources.names[first] not in banned_next
                if free and search.ways[first]:
                    yield _Branch(cost + search.costs[first], prefix, first, search)

    def _without_loops(self, branch: _Branch, goals: tuple[int, ...]) -> _Branch | None:
        behind, costs = self._resources.numbered(branch.prefix[1:]), branch.search.costs
        # Costs fall along a best way, so it meets nothing that costs as much as its start.
        if all(costs[resource] >= costs[branch.first] for resource in behind):
            return branch
        search = self._resources.search(goals, (*self._avoided, *behind))
        if not search.ways[branch.first]:
            return None
        detour = search.costs[branch.first] - costs[branch.first]
        return _Branch(branch.cost + detour, branch.prefix, branch.first, search)

    def _search(self, goals: tuple[int, ...]) -> _Search:
        """End nodes on the same EGIs share a search."""
        if (search := self._searches.get(goals)) is None:
            search = self._resources.search(goals, self._avoided)
            room = _CACHED_SEARCH_ENTRIES // (len(search.ways) + 1) + 1
            _remember(self._searches, goals, search, room)
        return search

    def _walk(self, branches: list[_Branch], rank: int) -> Path:
        for branch in branches:
            if rank < branch.search.ways[branch.first]:
                break
            rank -= branch.search.ways[branch.first]
        return (*branch.prefix, *self._resources.walk(branch.search, branch.first, rank))


def _choose_ranks(total: int, seed: str) -> Iterable[int]:
    """All, or a repeatable sample: the first few would crowd onto the same resources."""
    if total <= MAX_PATHS:
        return range(total)
    random, ranks = Random(seed), set[int]()
    while len(ranks) < MAX_PATHS:
        ranks.add(random.randrange(total))
    return ranks


def _remember(cache: dict[_Key, _Value], key: _Key, value: _Value, room: int) -> None:
    if len(cache) >= room:
        del cache[next(iter(cache))]
    cache[key] = value
