import json
import math
import re
from itertools import combinations
from pathlib import Path

import pytest

from arqond.files.importing.convert import import_topology
from arqond.files.importing.model import ImportModel, LengthUnit
from arqond.files.network import read_network
from arqond.files.warnings import network_warnings
from arqond.network.capabilities import route_of
from arqond.network.paths import PathFinder
from arqond.reading.errors import FileError
from tests.support.checkout import SHARED, blocks, manual

SAMPLES = Path(__file__).parent / "samples"
REAL = SHARED / "topologies"
GML = (SAMPLES / "islands.gml").read_text("utf-8")
GRAPHML = (SAMPLES / "islands.graphml").read_text("utf-8")
ROUTERS = (SAMPLES / "routers.json").read_text("utf-8")
DEGREE_KM = 111.195


def lengths_km(path, **flags):
    """Each backbone's length, as its rate tells it under the default model."""
    backbones = import_topology(path, ImportModel(**flags)).network.backbones
    lengths = {name: 1000 * (500 / link.rate_hz - 1) for name, link in backbones.items()}
    return {name.removeprefix("backbone-"): km for name, km in lengths.items()}


@pytest.mark.parametrize(
    "content",
    [GML, GML.encode("latin-1"), GML.replace("ö", "&#246;"), GRAPHML, GRAPHML.encode("utf-16")],
    ids=range(5),
)
def test_lengths_come_from_the_file_then_coordinates_then_the_median(write, content):
    expected = {
        "hofn--sand-stone": DEGREE_KM,
        "hofn--sand-stone--2": 1000,
        "port-4--sand-stone": 250.5,
        "port-4--port-7": 0,
        "far-rock--port-7": 250.5,
    }
    assert lengths_km(write(content)) == pytest.approx(expected, abs=0.3)


def test_flags_change_the_lengths():
    lengths = lengths_km(SAMPLES / "islands.gml", detour=2, default_length_km=70)
    assert lengths["hofn--sand-stone"] == pytest.approx(2 * DEGREE_KM, abs=0.3)
    assert lengths["far-rock--port-7"] == pytest.approx(70, abs=0.3)
    assert lengths["hofn--sand-stone--2"] == 1000


def one_link(keys):
    nodes = 'node [ id 0 label "a" ] node [ id 1 label "b" ]'
    return f"graph [ {nodes} edge [ source 0 target 1 id 7 {keys} ] ]"


@pytest.mark.parametrize(
    ("keys", "km"),
    [
        ("length_m 40000", 40),
        ("DistanceKm 40", 40),
        ("dist_miles 100", 160.9),
        ("length 7 length_metres 40000", 40),
        ("length_ms 9 length_min 9 length 100", 160.9),
    ],
)
def test_a_unit_in_the_key_comes_before_the_flag(write, keys, km):
    lengths = lengths_km(write(one_link(keys)), length_unit=LengthUnit.MI)
    assert lengths == pytest.approx({"a--b": km}, abs=0.3)


def test_the_unused_numbers_of_a_link_with_no_length_are_named(arqond, write):
    keys = 'weight 40 delay 0.2 owner "us"'
    assert "not used: `delay`, `weight`. " in arqond("import", write(one_link(keys))).stderr
    assert "weight" not in arqond("import", write(one_link(f"{keys} length 3"))).stderr


def test_sequence_distances_are_metres_and_a_midpoint_is_no_site():
    expected = {"lab-a--lab-b": 25, "lab-b--lab-c": 10}
    assert lengths_km(SAMPLES / "routers.json") == pytest.approx(expected, abs=0.2)


def test_a_directed_link_and_its_reverse_are_one_backbone(write):
    assert len(lengths_km(write(GML.replace("graph [", "graph [ directed 1", 1)))) == 4


def test_names_never_clash(write):
    labels = ["A", "a", "a-0", "", "?", "site 3", "東京", "x\n[egi.y]"]
    nodes = "".join(f'node [ id {id} label "{label}" ]' for id, label in enumerate(labels))
    imported = import_topology(write(f"graph [ {nodes} ]"), ImportModel())
    assert len(imported.network.junctions) == len(labels)
    assert read_network(write(imported.text)) == imported.network


@pytest.mark.parametrize(
    ("label", "name"), [("São Paulo", "sao-paulo"), ("つくば", "つくば"), ("Lab № 2", "lab-no-2")]
)
def test_a_name_loses_its_accents_and_keeps_its_letters(write, label, name):
    imported = import_topology(write(f'graph [ node [ id 0 label "{label}" ] ]'), ImportModel())
    assert list(imported.network.junctions) == [f"junction-{name}"]


def test_the_command_prints_a_network_and_says_what_it_assumed(arqond, write):
    flags = ["--end-nodes", 3, "--loss-db-per-km", 0.01, "--decay-km", 1000]
    result = arqond("import", SAMPLES / "islands.gml", *flags)
    network = read_network(write(result.stdout))
    assert (len(network.junctions), len(network.end_nodes)) == (5, 15)
    link = network.backbones["backbone-hofn--sand-stone--2"]
    assert (link.rate_hz, link.fidelity) == pytest.approx((25, 0.25 + 0.74 / math.e), abs=1e-5)
    for said in ("a model", "shared label", "Parallel", "itself", "great circle", "zero", "median"):
        assert said in result.stderr
        assert said in " ".join(result.stdout.replace("#", "").split())


def imported(arqond, write, path, *flags):
    result = arqond("import", path, *flags)
    assert "warning" not in result.stderr + arqond("check", write(result.stdout)).stdout
    return read_network(write(result.stdout)), result.stderr


def test_links_wait_and_light_takes_five_microseconds_a_kilometre(arqond, write):
    flags = "--memory-s", 0.5, "--swap-fidelity", 0.98
    network, said = imported(arqond, write, SAMPLES / "routers.json", *flags)
    assert network.path_model == "waiting"
    assert [link.delay_s for link in network.backbones.values()] == [125e-6, 50e-6]
    assert {(j.memory_s, j.swap_fidelity) for j in network.junctions.values()} == {(0.5, 0.98)}
    assert "L / (200,000 km/s)" in said


def with_templates(**templates):
    file = json.loads(ROUTERS) | {"templates": templates}
    for node, template in zip(file["nodes"], "abc", strict=False):
        node["template"] = template
    return json.dumps(file)


TEMPLATES = with_templates(
    a={
        "MemoryArray": {"coherence_time": 0.3, "cutoff_ratio": 0.5},
        "EntanglementSwapping": {"swapping_success_prob": 0.6, "swapping_degradation": 0.97},
    },
    b={"MemoryArray": {"coherence_time": -1}},
)


@pytest.mark.parametrize(
    ("flags", "first", "memory_s", "remark"),
    [
        ("", (0.6, 0.97, 0.15), None, "named but not defined are empty: c."),
        ("--swap-success 0.9", (0.9, 0.97, 0.15), None, "overrules the file at: lab-a."),
        ("--memory-s 2", (0.6, 0.97, 2), 2, "overrules the file at: lab-a, lab-b."),
        ("--memory-s inf", (0.6, 0.97, None), None, "overrules the file"),
        ("--path-model Buffered", (0.6, 0.97, None), None, "no use for the memory lifetimes"),
    ],
)
def test_sequence_templates_come_after_flags_and_before_defaults(
    arqond, write, flags, first, memory_s, remark
):
    network, said = imported(arqond, write, write(TEMPLATES, "net.json"), *flags.split())
    found = [(j.swap_success, j.swap_fidelity, j.memory_s) for j in network.junctions.values()]
    assert found == [first, (0.9, 1, memory_s), (0.9, 1, memory_s)]
    assert remark in said


def test_a_memory_that_the_model_would_ignore_is_refused(arqond):
    result = arqond("import", SAMPLES / "islands.gml", "--path-model", "buffered", "--memory-s", 1)
    assert (result.exit_code, result.stdout) == (2, "")
    assert "--memory-s: the buffered model" in result.stderr


def test_lengths_that_belie_the_coordinates_are_pointed_out(arqond):
    assert "right?" not in arqond("import", SAMPLES / "islands.gml").stderr
    assert "right?" in arqond("import", SAMPLES / "islands.gml", "--length-unit", "m").stderr


def test_bare_fibre_still_gives_a_valid_file_and_a_warning(arqond, write):
    result = arqond("import", SAMPLES / "islands.gml", "--loss-db-per-km", 20)
    assert read_network(write(result.stdout)).backbones["backbone-far-rock--port-7"].rate_hz == 1e-9
    assert "warning: Less than one pair an hour" in result.stderr


@pytest.mark.parametrize("value", ["0", "nan", "1.5"])
def test_a_bad_flag_is_named(arqond, value):
    result = arqond("import", SAMPLES / "islands.gml", "--swap-success", value)
    assert (result.exit_code, result.stdout) == (2, "")
    assert "swap-success" in result.stderr


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,source", "neither GML"),
        ("graph [ ]", "has no nodes"),
        ("graph [ " + "a [ " * 100, "nested too deeply"),
        (GML[:-3], "line 3: the . after 'graph' never closes"),
        (GML.replace("id 9", "id 7"), "line 9: two nodes have the id '7'"),
        (GML.replace("target 9", "target 8"), "line 15: a link ends at '8'"),
        (GML.replace("source 4 ", ""), "line 13: an edge lacks its source"),
        (GML.replace("250.5", "-1"), "line 12: length .* from 0"),
        (GML.replace("250.5", "250,5"), "line 12: length .* not '250,5'"),
        (GRAPHML.replace("</graph>", ""), "line 20: not XML"),
        ('<!DOCTYPE g [<!ENTITY a "b">]><graphml/>', "entities"),
        ("<html/>", "not graphml"),
        (ROUTERS.replace("25000}", "25000},"), "not JSON"),
        (ROUTERS.replace("25000", '"far"'), "should be a number"),
        (ROUTERS.replace('"node2"', '"to"'), "no `node2`"),
        (ROUTERS.replace('"middle", "distance": 6000', '"Lab_A"'), "needs two channels, not 1"),
        (TEMPLATES.replace("0.6", "60"), "`swapping_success_prob` of the template 'a' .* not 60"),
        (TEMPLATES.replace("0.3", '"long"'), "`coherence_time` .* should be a number"),
        (with_templates(a={"MemoryArray": 3}), "'MemoryArray' should be an object"),
        ('{"nodes": [], "adjacency": []}', "neither `nodes` with `edges` or `links`"),
        ('{"nodes": [{}], "edges": [{}], "links": [{"id": 1}]}', "both `links` and `edges`"),
        ('{"nodes": [{"id": 1}], "edges": [{"source": 1, "target": 0}]}', "ends at '0'"),
        ('{"nodes": {"a": {}}, "edges": []}', "`nodes` should be a list"),
        ("graph [ node [ id 0 hyperedge 1 ] ]", "every node is a `hyperedge`"),
        ("graph [ node [ id 0 isGroup 1 gid 0 ] ]", "group '0' is inside itself"),
        ("<graphml><graph/><graph/></graphml>", "one graph, not 2"),
        ('{"a":' * 100_000, "nested too deeply"),
    ],
    ids=range(27),
)
def test_refuses(write, text, cause):
    with pytest.raises(FileError, match=cause):
        import_topology(write(text), ImportModel())


def test_the_manual_gives_the_true_defaults_and_commands_that_run(arqond, write):
    page = manual("importing.md")
    stated = re.findall(r"`--([\w-]+) ([\d.]+)`", page)
    assert len(stated) == 5
    for flag, value in stated:
        assert getattr(ImportModel(), flag.replace("-", "_")) == float(value)
    (flags,) = re.findall(r"arqond import topology.gml (.*) >", blocks(page, "sh")[0])
    imported(arqond, write, SAMPLES / "islands.gml", *flags.split())


@pytest.mark.skipif(not REAL.is_dir(), reason="the real topologies are not part of the project")
def test_real_topologies_are_whole_and_abilene_is_usable_end_to_end(write):
    for path in REAL.iterdir():
        network = read_network(write(import_topology(path, ImportModel()).text))
        assert network_warnings(network) == []
    abilene = import_topology(REAL / "Abilene.gml", ImportModel()).network
    assert (len(abilene.junctions), len(abilene.backbones)) == (11, 14)
    finder = PathFinder(abilene)
    for ends in combinations(abilene.end_nodes, 2):
        route = route_of(abilene, finder.paths(*ends)[0])
        assert route.rate_hz > 10
        assert route.fidelity > 0.7
