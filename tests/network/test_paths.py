from dataclasses import replace
from itertools import pairwise, permutations, product
from random import Random

import networkx as nx
import pytest

from arqond.model.network import Backbone, Egi, EndNode, Junction, Network, PathEntry
from arqond.network import paths as paths_module
from arqond.network.graph import resource_graph, validate
from arqond.network.paths import MAX_PATHS, PathFinder


def areas_joined_by(graph):
    """One junction, EGI and end node for each vertex, and a backbone for each edge."""
    return Network(
        egis={f"i{v}": Egi(f"h{v}", 10, 0.99) for v in graph},
        junctions={f"j{v}": Junction((f"i{v}",), 0.5) for v in graph},
        backbones={f"b{u}-{v}": Backbone((f"j{u}", f"j{v}"), 5, 0.9) for u, v in graph.edges},
        end_nodes={f"e{v}": EndNode((f"i{v}",)) for v in graph},
    )


def random_network(random):
    egis, junctions = [f"i{n}" for n in range(5)], [f"j{n}" for n in range(4)]

    def some(names, least, most):
        return tuple(random.sample(names, random.randint(least, most)))

    return Network(
        egis={name: Egi("hub", 10, 0.99) for name in egis},
        junctions={name: Junction(some(egis, 0, 3), 0.5) for name in junctions},
        backbones={f"b{n}": Backbone(some(junctions, 2, 3), 5, 0.9) for n in range(3)},
        end_nodes={f"e{n}": EndNode(some(egis, 1, 2)) for n in range(3)},
    )


def every_path(network, source, destination):
    graph = resource_graph(network)
    graph.remove_nodes_from(network.end_nodes.keys() - {source, destination})
    return [tuple(path) for path in nx.all_simple_paths(graph, source, destination)]


def cost(network, path):
    return sum(n in network.backbones for n in path), sum(n in network.egis for n in path)


@pytest.mark.parametrize("seed", range(150))
def test_agrees_with_listing_every_path(seed):
    random = Random(seed)
    network = random_network(random)
    listed = sorted(every_path(network, "e0", "e1"), key=lambda path: (cost(network, path), path))
    banned = [path for path in listed[: random.randrange(12)] if random.random() < 0.8]
    entries = [PathEntry(path[:: random.choice((1, -1))], allowed=False) for path in banned]
    network = replace(network, paths=tuple(entries))
    validate(network)
    excluded = frozenset(random.sample(network.components(), random.randrange(3)))

    usable = [path for path in listed if path not in banned and excluded.isdisjoint(path)]
    best = tuple(path for path in usable if cost(network, path) == cost(network, usable[0]))
    finder = PathFinder(network, excluded)
    assert finder.paths("e0", "e1") == best
    assert finder.paths("e1", "e0") == tuple(path[::-1] for path in best)


def test_case_e_a_ring_has_both_ways_across():
    paths = PathFinder(areas_joined_by(nx.cycle_graph(4))).paths("e0", "e2")
    assert paths == (
        ("e0", "i0", "j0", "b0-1", "j1", "b1-2", "j2", "i2", "e2"),
        ("e0", "i0", "j0", "b0-3", "j3", "b2-3", "j2", "i2", "e2"),
    )


def test_goes_the_long_way_round_when_the_best_is_out_or_banned():
    ring = areas_joined_by(nx.cycle_graph(4))
    (short,) = PathFinder(ring).paths("e0", "e1")
    (long,) = PathFinder(ring, frozenset({"b0-1"})).paths("e0", "e1")
    assert (cost(ring, short), cost(ring, long)) == ((1, 2), (3, 2))
    banned = replace(ring, paths=(PathEntry(short[::-1], allowed=False),))
    assert PathFinder(banned).paths("e0", "e1") == (long,)
    assert PathFinder(banned, frozenset({"j2"})).paths("e0", "e1") == ()


def test_a_path_may_end_part_of_the_way_along_a_banned_one():
    network = Network(
        egis={name: Egi("hub", 10, 0.99) for name in ("i0", "i1", "i2")},
        junctions={"j0": Junction(("i0", "i1"), 0.5), "j1": Junction(("i1", "i2"), 0.5)},
        end_nodes={"a": EndNode(("i0",)), "b": EndNode(("i1", "i2"))},
        paths=(PathEntry(("a", "i0", "j0", "i1", "j1", "i2", "b"), allowed=False),),
    )
    assert PathFinder(network).paths("a", "b") == (("a", "i0", "j0", "i1", "b"),)


@pytest.mark.parametrize("ends", [("e0", "e0"), ("e0", "nobody"), ("i0", "e1")])
def test_only_two_different_end_nodes_have_paths(ends):
    assert PathFinder(areas_joined_by(nx.path_graph(2))).paths(*ends) == ()


def test_a_grid_gives_a_repeatable_sample_that_spreads_out():
    side = 20  # 3.5e10 equal paths from corner to corner
    grid = areas_joined_by(nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side)))
    ends = ("e0", f"e{side * side - 1}")
    paths = PathFinder(grid).paths(*ends)
    graph = resource_graph(grid)
    assert len(set(paths)) == MAX_PATHS
    assert all(graph.has_edge(*edge) for path in paths for edge in pairwise(path))
    assert {cost(grid, path) for path in paths} == {(2 * (side - 1), 2)}
    assert len(set.intersection(*map(set, paths))) == 6  # end node, EGI and junction at each end
    reordered = replace(grid, backbones=dict(reversed(grid.backbones.items())))
    assert PathFinder(reordered).paths(*ends) == paths

    banned = replace(grid, paths=tuple(PathEntry(path, allowed=False) for path in paths[:2]))
    others = PathFinder(banned).paths(*ends)
    assert len(set(others) - set(paths[:2])) == MAX_PATHS


def test_a_long_chain_needs_no_recursion():
    (path,) = PathFinder(areas_joined_by(nx.path_graph(1500))).paths("e0", "e1499")
    assert len(path) == 2 * 1500 + 3


def test_small_caches_stay_small_and_change_no_answer(monkeypatch):
    ring = areas_joined_by(nx.cycle_graph(6))
    expected = {ends: PathFinder(ring).paths(*ends) for ends in permutations(ring.end_nodes, 2)}
    monkeypatch.setattr(paths_module, "_CACHED_PAIRS", 4)
    monkeypatch.setattr(paths_module, "_CACHED_SEARCH_ENTRIES", 20)
    finder = PathFinder(ring)
    assert all(finder.paths(*ends) == expected[ends] for _, ends in product(range(2), expected))
    assert (len(finder._found), len(finder._searches)) == (4, 2)
