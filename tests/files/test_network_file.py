import io
import json

import pytest
from pydantic import BaseModel, TypeAdapter

from arqond.cli.check import check
from arqond.files.network import format_network, read_network
from arqond.files.warnings import network_warnings
from arqond.model.network import Calibration, Egi, EndNode, Network, PathEntry, PathModel
from arqond.reading.errors import FileError
from arqond.reading.toml import MAX_BYTES, read_toml
from tests.support.checkout import ETC

TEXT = """\
[egi.i]
hub = "h"
rate_hz = 10
fidelity = 0.9
setup_s = 0.02

[end_node.a]
egis = ["i"]
accept_from = []

[end_node."[b]é \\"x\\".y"]
egis = ["i"]
discoverable = true

[end_node.c]
egis = ["i"]

[[path]]
via = ["a", "i", "c"]
setup_s = 0

[[path]]
via = ["c", "i", '[b]é "x".y']
rate_hz = 1e-5

[calibration.lock]
components = ["i", "a"]
duration_s = 1.5
every = 4
"""
ODD = '[b]é "x".y'
NETWORK = Network(
    egis={"i": Egi("h", 10, 0.9, 20_000)},
    end_nodes={
        "a": EndNode(("i",), accept_from=()),
        ODD: EndNode(("i",), discoverable=True),
        "c": EndNode(("i",)),
    },
    paths=(PathEntry(("a", "i", "c"), setup_us=0), PathEntry(("c", "i", ODD), rate_hz=1e-5)),
    calibrations={"lock": Calibration(("i", "a"), 1_500_000, 4)},
)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_reads_however_it_was_saved(write, encoding, newline):
    assert read_network(write(TEXT.replace("\n", newline).encode(encoding))) == NETWORK


def test_what_is_written_reads_back(write):
    assert read_network(write(format_network(NETWORK, {"i": "one\n[egi.two]"}))) == NETWORK


def test_every_kind_of_component_may_have_channels(write):
    text = (ETC / "dumbbell.toml").read_text()
    network = read_network(write(text))
    kinds = network.egis, network.junctions, network.backbones, network.end_nodes
    wanted = dict(zip(map(min, kinds), (2, 3, 4, 256), strict=True))
    for name, count in wanted.items():
        text = text.replace(f".{name}]", f".{name}]\nchannels = {count}")
    network = read_network(write(text))
    assert network.channels == wanted
    assert read_network(write(format_network(network))) == network


WAITING = """\
path_model = "Waiting"
egi.i = { hub = "h", rate_hz = 10, fidelity = 0.9, delay_s = 2.5e-8 }
junction.j = { egis = ["i"], swap_success = 0.5, memory_s = 4e-7, swap_fidelity = 0.98 }
junction.k = { egis = [], swap_success = 0.5, memory_s = inf }
backbone.b = { junctions = ["j", "k"], rate_hz = 5, fidelity = 0.9, delay_s = 0.001 }
"""


def test_the_waiting_models_keys_are_read_unrounded_and_written_back(write):
    network = read_network(write(WAITING))
    assert network.path_model is PathModel.WAITING
    assert (network.egis["i"].delay_s, network.backbones["b"].delay_s) == (2.5e-8, 0.001)
    found = [(each.memory_s, each.swap_fidelity) for each in network.junctions.values()]
    assert found == [(4e-7, 0.98), (None, 1)]
    assert read_network(write(format_network(network))) == network


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("Waiting", "wait", "path_model should be 'buffered' or 'waiting', not 'wait'"),
        ("= inf", "= 0", "junction.k.memory_s should be greater than"),
        ("= inf", "= -inf", "junction.k.memory_s should be a finite number"),
        ("= inf", "= nan", "junction.k.memory_s should be a finite number"),
        ("0.98", "0.2", "junction.j.swap_fidelity should be greater than or equal to 0.25"),
        ("0.001", "-1", "backbone.b.delay_s should be greater than or equal to 0"),
    ],
)
def test_the_waiting_models_keys_have_ranges(write, old, new, cause):
    with pytest.raises(FileError, match=cause):
        read_network(write(WAITING.replace(old, new)))


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("rate_hz = 10", "rate = 10", 3, "unknown key egi.i.rate; did you mean rate_hz?"),
        ("rate_hz = 10", "Rate_Hz = 10", 3, "did you mean rate_hz?"),
        ("[end_node.c]", "[end_nodes.c]", 15, "did you mean end_node?"),
        ("rate_hz = 1e-5", "alowed = false", 24, "path[2].alowed; did you mean allowed?"),
        ("rate_hz = 10\n", "", 1, "egi.i.rate_hz is missing"),
        ("0.9", "90", 4, "should be less than or equal to 1, not 90"),
        ("0.9", "nan", 4, "finite"),
        ("0.9", "true", 4, "should be a number, not true"),
        ("0.9", "0,9", 4, "decimal point"),
        ("0.02", "20 ms", 5, "the number alone"),
        ('"h"', "\u201ch\u201d", 2, "straight quotes"),
        ("= 10", "=\u00a010", 3, "no-break"),
        ("= 10", '= "10"', 3, "without quotes"),
        ("true", "True", 13, "write true or false"),
        ('egis = ["i"]\ndisc', 'egis = ["j"]\ndisc', 12, "not declared"),
        ('["c", "i",', '["c", "a",', 23, "path entry 2"),
        ("[end_node.c]", "[end_node.a]", 15, "twice"),
        ("setup_s = 0.02", "channels = 0", 5, "greater than or equal to 1, not 0"),
        ("setup_s = 0.02", "channels = 257", 5, "less than or equal to 256, not 257"),
        ("setup_s = 0.02", "channels = 2.5", 5, "whole number"),
        ("setup_s = 0.02", "channel = 2", 5, "did you mean channels?"),
        ("every = 4", "every = 4.5", 29, "whole number"),
        ("every = 4", 'path_model = "waiting"', 29, "it belongs at the top, before any [table]"),
        ("every = 4", "every = [", 29, "not TOML"),
    ],
)
def test_an_error_has_its_line_and_cause(write, old, new, line, cause):
    path = write(TEXT.replace(old, new))
    with pytest.raises(FileError) as caught:
        read_network(path)
    assert str(caught.value).startswith(f"{path}, line {line}: ")
    assert cause in caught.value.cause


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "declares no component"),
        (TEXT.encode("latin-1"), "line 11: byte 0xe9 is not UTF-8"),
        (b"#" * (MAX_BYTES + 1), "limit of 8 MiB"),
        (b"a = " + b"[" * 5000, "nested too deeply"),
        (b"a." * 100_000 + b"a = 1", "nested too deeply"),
        (b"a = " + b"1" * 5000, "not TOML"),
    ],
    ids=range(6),
)
def test_refuses_what_is_no_network(write, content, cause):
    with pytest.raises(FileError, match=cause):
        read_network(write(content))


def test_any_model_refuses_unknown_keys(write):
    class Inner(BaseModel):
        colour: str = ""

    class Outer(BaseModel):
        items: list[Inner] | None = None

    with pytest.raises(FileError, match=r"line 3: unknown key items\[2\].color; .* colour"):
        read_toml(write("[[items]]\n[[items]]\ncolor = 'red'"), Outer)


def test_the_dumbbell_is_the_papers(arqond):
    result = arqond("check", ETC / "dumbbell.toml")
    assert "15 end nodes, 3 EGIs in 2 hubs, 2 junctions, 1 backbone" in result.stdout
    assert "warning" not in result.stdout


def test_check_prints_json_that_loads_as_the_network(arqond, write):
    report = json.loads(arqond("check", write(TEXT), "--json").stdout)
    assert (report["kind"], report["warnings"]) == ("network", [])
    assert TypeAdapter(Network).validate_python(report["network"]) == NETWORK


def test_check_leaves_names_as_they_are(arqond, write):
    assert ODD in arqond("check", write(TEXT)).stdout
    result = arqond("check", write('"\\u001b[2J" = 1'))
    assert (result.exit_code, result.stdout) == (2, "")
    assert "\\x1b[2J" in result.stderr


def test_check_spells_out_what_the_terminal_cannot_show(write, monkeypatch):
    monkeypatch.setattr("sys.stdout", output := io.TextIOWrapper(io.BytesIO(), "ascii"))
    check(write(TEXT))
    assert b"[b]\\xe9" in output.buffer.getvalue()


def test_check_names_a_file_that_is_not_there(arqond, tmp_path):
    result = arqond("check", tmp_path / "none.toml", "--json")
    assert (result.exit_code, result.stdout) == (2, "")
    assert "none.toml: No such file" in result.stderr


def test_warnings(write):
    text = TEXT.replace("setup_s = 0\n", "allowed = false\n")
    text += '[egi.far]\nhub = "H"\nrate_hz = 1e-6\nfidelity = 0.5\ndelay_s = 50\n'
    text += '[end_node.z]\negis = ["far"]'
    assert network_warnings(read_network(write(text))) == [
        "Connected to fewer than two components, so no path can use them: far.",
        "End nodes that are cut off from the largest part of the network: z.",
        "Fidelity of 0.5 or less, which is no entanglement: far.",
        "Less than one pair an hour: far.",
        "A delay_s of a second or more, which is 200,000 km of fibre; check its unit: far.",
        "Names that differ only in letter case: H and h.",
        "Every path is banned between: a and c.",
    ]
