from dataclasses import replace

import pytest

from arqond.model.network import (
    Backbone,
    Calibration,
    Egi,
    EndNode,
    Junction,
    Kind,
    Network,
    PathEntry,
)
from arqond.network.capabilities import route_of
from arqond.network.graph import NetworkError, partition_of, resource_graph, validate

NETWORK = Network(
    egis={
        "i0": Egi("h0", 100, 0.97, 10),
        "i1": Egi("h1", 80, 0.94, 20),
        "lone": Egi("h1", 50, 0.95),
    },
    junctions={"j0": Junction(("i0",), 0.5), "j1": Junction(("i1",), 0.8)},
    backbones={"b": Backbone(("j0", "j1"), 40, 0.85, 15)},
    end_nodes={
        "a": EndNode(("i0", "lone")),
        "c": EndNode(("i1",), setup_us=30),
        "d": EndNode(("lone",)),
    },
)
ACROSS = ("a", "i0", "j0", "b", "j1", "i1", "c")


def adding(**parts):
    merged = {k: v if k == "paths" else {**getattr(NETWORK, k), **v} for k, v in parts.items()}
    return replace(NETWORK, **merged)


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        ({"end_nodes": {"x": EndNode(("j0",))}}, "a junction, not an EGI"),
        ({"end_nodes": {"x": EndNode(("h1",))}}, "is a hub; name its EGIs"),
        ({"end_nodes": {"x": EndNode(("lome",))}}, "did you mean 'lone'"),
        ({"end_nodes": {"x": EndNode(("i0", "i0"))}}, "twice"),
        ({"end_nodes": {"x": EndNode(())}}, "at least one EGI"),
        ({"end_nodes": {"x": EndNode(("i0",), accept_from=("z",))}}, "not declared"),
        ({"end_nodes": {"j0": EndNode(("i0",))}}, "both a junction and an end node"),
        ({"end_nodes": {"h0": EndNode(("i0",))}}, "both a hub and an end node"),
        ({"end_nodes": {"x\x1b": EndNode(("i0",))}}, "is no name"),
        ({"end_nodes": {"x" * 129: EndNode(("i0",))}}, "is no name"),
        ({"egis": {"x": Egi("i0", 1, 1)}}, "both a hub and an EGI"),
        ({"egis": {"x": Egi("", 1, 1)}}, "is no name"),
        ({"junctions": {"x": Junction(("j0",), 1)}}, "a junction, not an EGI"),
        ({"backbones": {"x": Backbone(("j0", "i1"), 1, 1)}}, "an EGI, not a junction"),
        ({"backbones": {"x": Backbone(("j0",), 1, 1)}}, "a junction at each end"),
        ({"paths": (PathEntry(ACROSS),)}, "says nothing"),
        ({"paths": (PathEntry(ACROSS[1:], 1),)}, "the whole path"),
        ({"paths": (PathEntry(("a", "i0", "c"), 1),)}, "'c' and 'i0', which are not connected"),
        ({"paths": (PathEntry(ACROSS[:3] + ACROSS[4:], 1),)}, "'j0' and 'j1'"),
        ({"paths": (PathEntry(("d", "lone", *ACROSS), 1),)}, "through end node 'a'"),
        ({"paths": (PathEntry(ACROSS, 1), PathEntry(ACROSS[::-1], 2))}, "same path as entry 1"),
        ({"calibrations": {"x": Calibration((), 1)}}, "at least one component"),
        ({"calibrations": {"x": Calibration(("h0",), 1)}}, "is a hub"),
        ({"calibrations": {"x": Calibration(("b",), 0)}}, "needs a duration_s above 0"),
        ({"calibrations": {"x": Calibration(("b",), 1, 0)}}, "at least 1"),
    ],
)
def test_refuses(parts, cause):
    with pytest.raises(NetworkError, match=cause):
        validate(adding(**parts))


def test_a_hub_may_have_the_name_of_its_only_egi():
    validate(adding(egis={"x": Egi("x", 1, 1)}))
    with pytest.raises(NetworkError):
        validate(adding(egis={"x": Egi("x", 1, 1), "y": Egi("x", 1, 1)}))


def test_the_graph_has_every_component_and_edge():
    graph = resource_graph(NETWORK)
    assert dict(graph.nodes(data="kind")) == {n: NETWORK.kind_of(n) for n in NETWORK.components()}
    assert (graph.number_of_edges(), set(graph["a"])) == (8, {"i0", "lone"})


def test_neither_an_end_node_nor_a_hub_joins_areas():
    partition = partition_of(NETWORK)
    assert partition.areas == {"i0": "i0", "j0": "i0", "i1": "i1", "j1": "i1", "lone": "lone"}
    assert partition.backbone_resources == {"i0", "j0", "b", "j1", "i1"}
    assert partition.kinds.keys() == {*partition.areas, "b"}
    assert partition.kinds["b"] is Kind.BACKBONE


def test_a_route_follows_the_model_in_both_directions():
    route = route_of(NETWORK, ACROSS)
    assert route.rate_hz == pytest.approx(40 * 0.5 * 0.8)
    assert route.fidelity == pytest.approx((1 + 3 * 0.96 * 0.8 * 0.92) / 4)
    assert route.setup_us == 30
    assert route_of(NETWORK, ACROSS[::-1]) == replace(route, path=ACROSS[::-1])


def test_one_link_has_exactly_its_own_fidelity():
    for thousandths in range(250, 1001):
        network = adding(egis={"lone": Egi("h1", 50, thousandths / 1000)})
        assert route_of(network, ("a", "lone", "d")).fidelity == thousandths / 1000


@pytest.mark.parametrize("path", [ACROSS, ACROSS[::-1]])
def test_an_entry_overrides_only_what_it_gives(path):
    network = adding(paths=(PathEntry(ACROSS, rate_hz=3, setup_us=0),))
    assert route_of(network, path) == replace(route_of(NETWORK, path), rate_hz=3, setup_us=0)
