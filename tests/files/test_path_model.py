"""What `arqond check` says of a network's path model."""

import json

import pytest

from arqond.files.network import read_with_warnings
from arqond.network.paths import PathFinder

TWO_LINKS = """
egi.west = { hub = "h", rate_hz = 10, fidelity = 0.9 }
egi.east = { hub = "h", rate_hz = 10, fidelity = 0.9 }
junction.j = { egis = ["west", "east"], swap_success = 0.5 }
end_node.a = { egis = ["west"] }
end_node.b = { egis = ["east"] }
"""
ON_BOTH = TWO_LINKS.replace('["west"]', '["west", "east"]')
WITH_TIMES = TWO_LINKS.replace("0.5", "0.5, memory_s = 0.25, swap_fidelity = 0.98").replace(
    "0.9 }", "0.9, delay_s = 0.004 }", 1
)


def entry(values, via="b east j west a"):
    return f"[[path]]\nvia = {via.split()}\n{values}\n"


@pytest.mark.parametrize(
    ("text", "ends"),
    [
        (TWO_LINKS, "a to b"),
        ('path_model = "buffered"' + TWO_LINKS, None),
        ('path_model = "waiting"' + TWO_LINKS, None),
        (TWO_LINKS + entry("rate_hz = 3"), None),
        (TWO_LINKS + entry("fidelity = 0.8"), "a to b"),
        (TWO_LINKS + entry("allowed = false"), None),
        (TWO_LINKS + 'end_node.c = { egis = ["east"] }\n' + entry("rate_hz = 3"), "a to c"),
        (TWO_LINKS.replace('["west", "east"]', '["west"]'), None),
        (ON_BOTH, None),
        (ON_BOTH + entry("allowed = false", "a east b"), "a to b"),
    ],
    ids=range(10),
)
def test_an_unmeasured_path_of_several_links_needs_a_chosen_model(write, text, ends):
    _, warnings = read_with_warnings(write(text))
    assert [f"such as from {ends}," in each for each in warnings] == [True] * bool(ends)


def test_a_large_network_is_not_traced_pair_by_pair(write, monkeypatch):
    """The one pair with a path of two links comes after all those on the islands."""
    islands = "".join(
        f'egi.e{i} = {{ hub = "h", rate_hz = 1, fidelity = 1 }}\n'
        f'junction.j{i} = {{ egis = ["e{i}"], swap_success = 1 }}\n'
        + "".join(f'end_node.n{i}-{k} = {{ egis = ["e{i}"] }}\n' for k in range(5))
        for i in range(50)
    )
    traced, paths = [], PathFinder.paths
    monkeypatch.setattr(PathFinder, "paths", lambda *a: traced.append(a[1:]) or paths(*a))
    assert len(read_with_warnings(write(islands + TWO_LINKS))[1]) == 1
    assert traced == [("a", "b")]


def test_check_warns_for_a_network_and_for_its_configuration(arqond, write):
    for path in write(TWO_LINKS, "net.toml"), write('network = "net.toml"'):
        result = arqond("check", path, "--json")
        (warning,) = json.loads(result.stdout)["warnings"]
        assert (result.exit_code, warning[:18]) == (0, "With no path_model")


def test_check_shows_the_times_only_where_they_count(arqond, write):
    def shown(model):
        path = write(f'path_model = "{model}"{WITH_TIMES}')
        return " ".join(arqond("check", path).stdout.split())

    waiting, buffered = shown("waiting"), shown("buffered")
    assert "The path model is waiting." in waiting and "warning" not in waiting
    assert "west h 1 10 0.9 0 0.004 " in waiting and " 0.5 0.98 0.25 " in waiting
    assert " 0.5 0.98 " in buffered and "0.25" not in buffered and "0.004" not in buffered
    assert "so they are ignored on: j, west." in buffered
