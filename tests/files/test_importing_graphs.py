"""What graph libraries and drawing programs write: gaps, ids, groups and placeholders."""

import json
import math
import re
from pathlib import Path

import networkx as nx
import pytest

from arqond.files.importing.convert import import_topology
from arqond.files.importing.model import ImportModel
from arqond.files.network import read_network
from arqond.files.warnings import network_warnings
from arqond.network.paths import PathFinder

SAMPLES = Path(__file__).parent / "samples"
DEGREE_KM = 111.195
WRITERS = {
    "gml": lambda graph: "\n".join(nx.generate_gml(graph, stringizer=str)),
    "graphml": lambda graph: "\n".join(nx.generate_graphml(graph)),
    "edges": lambda graph: node_link(graph, "edges"),
    "links": lambda graph: node_link(graph, "links"),
}


def node_link(graph, key):
    nodes = [data | {"id": id} for id, data in graph.nodes(data=True)]
    edges = [data | {"source": one, "target": other} for one, other, data in graph.edges(data=True)]
    return json.dumps({"directed": graph.is_directed(), "nodes": nodes, key: edges})


class Result:
    def __init__(self, path, **flags):
        imported = import_topology(path, ImportModel(**flags))
        self.network, self.text = imported.network, imported.text
        self.said = "\n".join(imported.assumptions)
        self.sites = [name.removeprefix("egi-") for name in self.network.egis]
        found = re.findall(r'# (\S+) km, .*\n\[backbone\."?backbone-(.*?)"?\]', self.text)
        self.km = {name: float(km) for km, name in found}


@pytest.fixture(params=WRITERS)
def imported(request, write):
    return lambda graph, **flags: Result(write(WRITERS[request.param](graph)), **flags)


def on_the_equator(links, **longitudes):
    """Links such as "a-b b-1". A node with a number for a name is a placeholder."""
    graph = nx.MultiGraph(link.split("-") for link in links.split())
    for name, data in graph.nodes(data=True):
        if name.isdigit():
            data["hyperedge"] = True
        if (longitude := longitudes.get(name, longitudes.get(f"at{name}"))) is not None:
            data.update(lat=0.0, lon=float(longitude))
    return graph


def degrees(result):
    return pytest.approx(
        {name.replace("fork-", ""): km / DEGREE_KM for name, km in result.km.items()}, abs=1e-3
    )


@pytest.mark.parametrize(
    ("sample", "km"),
    [
        ("missing-as-nan.gml", {"north--south": 10}),
        ("node-link.json", {"east--west": 71.5}),
        ("grouped-nodes.graphml", {"cryo--optics": 0.2, "cryo--town": 14}),
        (
            "names-in-ids.graphml",
            {"delft--metropolitan-campus-north": 50, "delft--metropolitan-campus-south": 50},
        ),
        (
            "fork-in-a-line.gml",
            {"fork-3--west": 6.2, "east--fork-3": 6.2, "fork-3--north": 7.4, "far--west": 333.6},
        ),
    ],
)
def test_each_sample_becomes_a_whole_network(write, sample, km):
    result = Result(SAMPLES / sample)
    assert result.km == pytest.approx(km, abs=0.05)
    assert read_network(write(result.text)) == result.network
    assert network_warnings(result.network) == []


@pytest.mark.parametrize("gap", [math.nan, math.inf, -math.inf, "", " ", "None", "null", "NA"])
def test_a_gap_in_any_attribute_counts_as_not_given(imported, gap):
    graph = on_the_equator("a-b", a=0, b=1)
    graph.edges["a", "b", 0]["length_km"] = gap
    graph.add_node("c", lat=gap, lon=gap, hyperedge=gap)
    graph.add_edge("b", "c", length_km=gap, dist=7)
    result = imported(graph)
    assert result.km == {"a--b": DEGREE_KM, "b--c": 7}
    assert re.search("count as not given: .*1 of `lat`.* 2 of `length_km`", result.said)


def test_a_gap_in_sequence_counts_as_not_given(write):
    file = json.loads((SAMPLES / "routers.json").read_text())
    file["qconnections"][0]["distance"] = math.nan
    file["nodes"][0]["template"] = "t"
    memory = {"coherence_time": 2, "cutoff_ratio": None, "cutoff_flag": None}
    swap = {"swapping_success_prob": math.nan}
    file["templates"] = {"t": {"MemoryArray": memory, "EntanglementSwapping": swap}}
    result = Result(write(json.dumps(file)))
    junction = result.network.junctions["junction-lab-a"]
    assert (result.km["lab-a--lab-b"], junction.memory_s, junction.swap_success) == (10, 2, 0.9)
    assert "not given: `cutoff_flag`, `cutoff_ratio`, `distance`, `swapping" in result.said


def test_a_lone_latitude_and_a_drawings_coordinates_are_named(imported):
    graph = nx.Graph([("a", "b")])
    graph.add_nodes_from([("a", {"lat": 3.0, "lon": math.nan}), ("b", {"x": 1.0, "y": 2.0})])
    said = imported(graph).said
    assert "without the other is ignored: a." in said
    assert "not used: `x`, `y`." in said


def test_words_name_a_site_wherever_they_are_kept(imported):
    graph = nx.Graph()
    graph.add_nodes_from([(0, {"name": "West"}), (("Delft", 2), {"name": "None"}), "Nan"])
    assert imported(graph).sites == ["west", "delft-2", "nan"]


def test_long_names_that_begin_alike_stay_apart(imported):
    result = imported(nx.complete_graph([f"{'long ' * 30}{end}" for end in "abc"]))
    assert (len(result.sites), len(result.km)) == (3, 3)
    assert "cut to 40" in imported(nx.empty_graph(["long " * 30])).said


def test_a_reverse_link_gives_the_length_that_the_first_lacks(imported):
    graph = nx.DiGraph([("a", "b", {"dist": math.nan}), ("b", "a", {"dist": 4.0})])
    assert imported(graph).km == {"a--b": 4}


@pytest.mark.parametrize(
    ("nodes", "edge", "name"),
    [
        ([{"id": [0, 1]}, {"id": 2}], ([0, 1], 2.0), "site-0-1--site-2"),
        ([{"name": "a"}, {"name": "b"}], (0, 1), "a--b"),
        ([{"name": "a"}, {"name": "b"}], ("a", "b"), "a--b"),
        ([{"id": 1, "name": None}, {"id": 0, "label": "\ud800b"}], (1, 0), "b--site-1"),
        ([{"key": k, "attributes": {"label": k * 2}} for k in "ab"], ("a", "b"), "aa--bb"),
    ],
)
def test_node_link_ids_of_every_kind(write, nodes, edge, name):
    link = {"source": edge[0], "target": edge[1], "attributes": {"Length (m)": 3000}}
    assert Result(write(json.dumps({"nodes": nodes, "links": [link]}))).km == {name: 3}


@pytest.mark.parametrize(
    ("links", "longitudes", "expected", "remark"),
    [
        ("a-b b-1", {"a": 0, "b": 1}, {"a--b": 1}, "leads nowhere"),
        ("a-b b-1 1-2 1-3", {"a": 0, "b": 1}, {"a--b": 1}, "leads nowhere"),
        ("a-b b-1 1-2 2-b", {"a": 0, "b": 1}, {"a--b": 1}, "leads nowhere"),
        ("a-1 1-b 1-2", {"a": 0, "b": 2}, {"a--b": 2}, "become one"),
        ("a-1 1-2 2-b", {"a": 179, "b": -179}, {"a--b": 2}, "become one"),
        ("a-1 1-b", {"a": 0, "b": 1, "at1": 3}, {"a--b": 5}, "become one"),
        ("a-1 1-b a-b", {"a": 0, "b": 1}, {"a--b": 1, "a--b--2": 1}, "Parallel"),
        ("a-1 1-b", {}, {"a--b": 50 / DEGREE_KM}, "half that to a fork"),
        ("a-1 b-1 c-1", {"a": 0, "b": 0, "c": 3}, {"a--1": 1, "b--1": 1, "c--1": 2}, "branch"),
        ("a-1 b-1 c-1", {"a": 5, "b": 5, "c": 5}, {"a--1": 0, "b--1": 0, "c--1": 0}, "zero"),
        (
            "a-1 b-1 1-2 2-c 2-d",
            {"a": 0, "b": 0, "c": 4, "d": 4},
            {"a--1": 1, "b--1": 1, "1--2": 2, "c--2": 1, "d--2": 1},
            "no end nodes: fork-1, fork-2.",
        ),
    ],
)
def test_placeholders_never_become_sites(imported, links, longitudes, expected, remark):
    result = imported(on_the_equator(links, **longitudes))
    assert expected == degrees(result)
    assert set(result.sites) == set(re.findall("[a-z]", links))
    assert remark in result.said
    assert PathFinder(result.network).paths("node-a-0", "node-b-0")


def test_a_site_with_no_coordinates_lies_between_its_neighbours_if_it_can(imported):
    graph = on_the_equator("a-x x-b x-leaf b-c", a=0, b=2, c=7)
    assert degrees(imported(graph)) == {"a--x": 1, "b--x": 1, "leaf--x": 1, "b--c": 5}
    assert "longer than assumed: a--x, b--x." in imported(graph).said
    assert imported(graph, default_length_km=9).km["a--x"] == 9
    graph.edges["a", "x", 0]["length_m"] = 5
    assert imported(graph).km["b--x"] == pytest.approx(2 * DEGREE_KM, abs=0.01)


YED_GML = """Creator "yFiles" graph [ directed 1
  node [ id 0 label "Campus" isGroup 1 lat 0 lon 0 ]
  node [ id 1 label "Wing" isGroup 1 gid 0 ]
  node [ id 2 label "Optics" gid 1 ]
  node [ id 3 label "Cryo" gid 0 ]
  node [ id 4 label "Town" isGroup 1 lat 0 lon 1 ]
  edge [ source 2 target 3 ]
  edge [ source 4 target 0 ]
]"""
YED_GRAPHML = """<graphml xmlns:y="http://www.yworks.com/xml/graphml">
<key id="a" attr.name="lat"/><key id="o" attr.name="lon"/><graph edgedefault="directed">
  <node id="n0"><data key="a">0</data><data key="o">0</data>
    <data key="g"><y:GroupNode><y:NodeLabel>Campus</y:NodeLabel></y:GroupNode></data>
    <graph>
      <node id="n0::n0"><graph><node id="n0::n0::n0">
        <data key="g"><y:NodeLabel> </y:NodeLabel><y:NodeLabel>Optics</y:NodeLabel></data>
      </node></graph></node>
      <node id="n0::n1"><data key="g"><y:Label Text="Cryo"/></data></node>
      <edge source="n0::n0::n0" target="n0::n1"/>
    </graph>
  </node>
  <node id="Town"><data key="a">0</data><data key="o">1</data><graph/></node>
  <edge source="Town" target="n0"><data key="g"><y:EdgeLabel>14 km</y:EdgeLabel></data></edge>
</graph></graphml>"""


@pytest.mark.parametrize("text", [YED_GML, YED_GRAPHML], ids=["gml", "graphml"])
def test_groups_give_way_to_their_members(write, text):
    result = Result(write(text))
    assert result.sites == ["optics", "cryo", "town"]
    assert result.km == {"cryo--optics": 0, "optics--town": DEGREE_KM}
    assert "first member: Optics for Campus." in result.said
    assert ("not used: `label`" in result.said) == ("14 km" in text)


def test_graphmls_own_hyperedges_are_links_or_forks(write):
    a, b, c = (f'<endpoint node="{name}"/>' for name in "abc")
    nodes = "".join(f'<node id="{name}"/>' for name in "abc")
    edges = (
        f'<hyperedge>{a}{b}{c}</hyperedge><hyperedge><data key="dist">8</data>{a}{b}</hyperedge>'
    )
    result = Result(write(f"<graphml><graph>{nodes}{edges}</graph></graphml>"))
    assert result.km == {"a--fork-1": 4, "b--fork-1": 4, "c--fork-1": 4, "a--b": 8}


def test_links_that_hold_their_nodes_as_d3_leaves_them(write):
    one, other = {"id": "Delft", "x": 1.5}, {"id": "Leiden", "x": 7}
    text = json.dumps({"nodes": [one, other], "links": [{"source": one, "target": other}]})
    network = import_topology(write(text), ImportModel()).network
    assert list(network.backbones) == ["backbone-delft--leiden"]
