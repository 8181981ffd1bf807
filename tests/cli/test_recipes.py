"""Each network of docs/recipes.md does what the page says of it."""

import re

import pytest

from arqond.files.network import read_network
from arqond.files.warnings import network_warnings
from arqond.network.capabilities import route_of
from arqond.network.paths import PathFinder
from tests.support.checkout import blocks, manual
from tests.support.plan_command import plan_json

PAGE = manual("recipes.md")
PROSE = " ".join(PAGE.split())
STATION, SOURCE, REMOTE, CHAIN = RECIPES = blocks(PAGE, "toml")
HEADER = "name,source,destination,share,pairs,window_s,min_fidelity,minsep_s,submit_s,expiry_s\n"


class Lab:
    def __init__(self, directory):
        self._network, self._demands = directory / "lab.toml", directory / "lab.csv"

    def read(self, recipe):
        self._network.write_text(recipe)
        return read_network(self._network)

    def routes(self, recipe, *ends):
        network = self.read(recipe)
        return [route_of(network, path) for path in PathFinder(network).paths(*ends)]

    def plan(self, recipe, *shares, interval_s=30):
        """Each share is `SOURCE,DESTINATION,SHARE`."""
        self._network.write_text(recipe)
        rows = (f"d{number},{each},1,1,0.5,0,0,3600\n" for number, each in enumerate(shares))
        self._demands.write_text(HEADER + "".join(rows))
        return plan_json(self._network, self._demands, "--interval", interval_s)["demands"]

    def both_fit(self, recipe, *pairs):
        first, second = self.plan(recipe, *(f"{pair},75%" for pair in pairs))
        assert first["status"] == "accepted"
        return {"accepted": True, "rejected": False}[second["status"]]


@pytest.fixture
def lab(tmp_path):
    return Lab(tmp_path)


@pytest.mark.parametrize("recipe", RECIPES, ids=["station", "source", "remote", "chain"])
def test_a_recipe_draws_no_warning(lab, recipe):
    assert network_warnings(lab.read(recipe)) == []


def test_pairs_of_nodes_take_turns_at_a_station(lab):
    larger = STATION + 'carol.egis = ["station"]\ndave.egis = ["station"]\n'
    assert not lab.both_fit(larger, "alice,bob", "carol,dave")


def test_channels_serve_two_pairs_at_once(lab):
    assert lab.both_fit(SOURCE, "alice,bob", "carol,dave")
    assert not lab.both_fit(SOURCE, "alice,bob", "alice,carol")
    assert lab.both_fit(SOURCE + "alice.channels = 2\n", "alice,bob", "alice,carol")


def test_the_remote_node_has_its_own_rate(lab):
    (far,), (near,) = (lab.routes(REMOTE, "alice", other) for other in ("remote", "bob"))
    assert f"{far.rate_hz:g} Hz with the remote node, and still {near.rate_hz:g} Hz" in PROSE
    assert not lab.both_fit(REMOTE, "alice,bob", "alice,remote")


def test_a_fibre_that_ends_at_a_repeater_is_an_egi(lab):
    recipe = CHAIN.replace("egis = []", 'egis = ["fibre"]') + 'remote.egis = ["fibre"]\n'
    fibre = 'fibre = { hub = "far", rate_hz = 2, fidelity = 0.9 }\n'
    (route,) = lab.routes(recipe.replace("[egi]\n", f"[egi]\n{fibre}"), "remote", "bob")
    assert route.path[:3] == ("remote", "fibre", "middle")


def test_the_chain_has_the_rates_that_are_claimed(lab):
    variants = CHAIN, CHAIN.replace("= 0.1 ", "= 0.01 "), CHAIN.replace("waiting", "buffered")
    (chain,), (forgetful,), (buffered,) = (lab.routes(each, "alice", "bob") for each in variants)
    claims = [
        f"shows {chain.rate_hz:.1f} Hz, at a fidelity of {chain.fidelity:.2f}",
        f"falls to {forgetful.rate_hz:.1f} Hz",
        f"count on {buffered.rate_hz:.1f} Hz",
    ]
    assert [claim for claim in claims if claim not in PROSE] == []


def test_the_table_of_intervals_is_true(lab):
    rows = re.findall(r"^\| (\d+) \| (\d+) \| ([\d.]+) \|", PAGE, re.MULTILINE)
    assert len(rows) == 4
    for interval_s, wait_s, rate_hz in rows:
        (got,) = lab.plan(STATION, "alice,bob,1", interval_s=interval_s)
        assert got["first_interval"] * int(interval_s) == int(wait_s)
        assert f"{got['packet_rate_hz']:.1f}" == rate_hz
