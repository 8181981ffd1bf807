from collections import Counter

import networkx as nx
import numpy as np
import pytest

from arqond.model.network import Kind
from arqond.model.time import to_us
from arqond.network.graph import partition_of, resource_graph, validate
from arqond.simulation.engine.outages import Outage, merged, random_outages
from arqond.simulation.engine.world import world_of
from arqond.simulation.scenario.catalogue import APPLICATIONS, DAY_S
from arqond.simulation.scenario.study import Study, read_study
from arqond.simulation.scenario.tables import RandomNetwork, Scenario, Shape
from arqond.simulation.scenario.topology import certain_components, random_network
from benchmarks.paper.bench import SCENARIOS
from tests.support.patience import patient
from tests.support.scenarios import QKD, TWIN_BACKBONES, small_study

pytestmark = patient

SHAPES = [
    *read_study(SCENARIOS / "random.toml").shapes().values(),
    Shape(backbones=0, local_areas=1, end_nodes=2),
    Shape(backbones=4, local_areas=5, end_nodes=5),
]


def world(study):
    return world_of(study, study.runs()[0])


def crowd(end_nodes=60, **keys):
    shape = {"backbones": 2, "local_areas": 3, "end_nodes": end_nodes}
    return Study(Scenario.model_validate({"random_network": {"shapes": shape}} | keys))


@pytest.mark.parametrize("shape", SHAPES, ids=lambda shape: shape.name)
def test_a_random_network_is_valid_connected_and_of_its_shape(shape):
    for seed in range(5):
        network = random_network(shape, RandomNetwork(), np.random.default_rng(seed))
        validate(network)
        assert nx.is_connected(resource_graph(network))
        assert len(network.backbones) == shape.backbones
        assert len(set(partition_of(network).areas.values())) == shape.local_areas
        assert len(network.end_nodes) == shape.end_nodes
        assert set(certain_components(shape).components()) <= set(network.components())


def test_the_world_depends_on_the_seed_and_not_on_the_policy():
    study = crowd(20).swept(seeds=2, policy=["direct", "packed"], failures_per_day=1)
    direct, packed, other, _ = (world_of(study, run) for run in study.runs())
    assert direct == packed
    assert direct.outages
    assert direct.network != other.network


def test_a_network_seed_keeps_the_network_and_varies_the_sessions():
    study = Study(Scenario.model_validate({"random_network": {"seed": 7}})).swept(seeds=2)
    one, other = (world_of(study, run) for run in study.runs())
    assert one.network == other.network
    assert one.sessions != other.sessions


def test_each_kind_of_pair_has_its_own_share():
    def sessions(*shares):
        load = dict(zip(("egi_pairs", "junction_pairs", "backbone_pairs"), shares, strict=True))
        return Counter(session.kind for session in world(crowd(load=load)).sessions)

    every, some = sessions(1, 1, 1), sessions(0.8, 0, 0.2)
    assert some[Kind.EGI] / every[Kind.EGI] == pytest.approx(0.8, abs=0.08)
    assert some[Kind.BACKBONE] / every[Kind.BACKBONE] == pytest.approx(0.2, abs=0.04)
    assert every[Kind.JUNCTION] > 0 == some[Kind.JUNCTION]


def test_clients_submit_every_application_first_at_a_uniform_time():
    made = world(crowd(load={"egi_pairs": 1, "backbone_pairs": 0.5}))
    nodes, sessions = made.network.end_nodes, made.sessions
    assert not any(nodes[session.source].discoverable for session in sessions)
    assert any(nodes[session.destination].discoverable for session in sessions)
    assert {session.application for session in sessions} == set(APPLICATIONS.values())
    shares = [session.first_us / to_us(session.application.expiry_s) for session in sessions]
    assert np.quantile(shares, [0, 0.25, 0.75, 1]) == pytest.approx([0, 0.25, 0.75, 1], abs=0.06)


@pytest.mark.parametrize(("memory_s", "sessions"), [(0.9, 0), (1, 1)])
def test_the_shorter_memory_of_a_pair_bounds_the_window(tmp_path, memory_s, sessions):
    platforms = {
        "long": {"memory_s": 100},
        "short": {"memory_s": memory_s, "weight": 0, "end_nodes": ["bob"]},
    }
    assert len(world(small_study(tmp_path, platform=platforms)).sessions) == sessions


def test_a_pair_gets_no_application_whose_fidelity_it_cannot_reach(tmp_path):
    study = small_study(tmp_path, application={"qkd": QKD | {"min_fidelity": 0.95}})
    assert world(study).sessions == []


def test_a_session_runs_the_way_that_the_destination_accepts(tmp_path):
    network = TWIN_BACKBONES.replace("bob = { egis", "bob = { accept_from = [], egis")
    study = small_study(tmp_path, network=network).swept(seeds=8)
    assert {world_of(study, run).sessions[0].source for run in study.runs()} == {"bob"}


def test_random_outages_have_the_rate_and_the_length_asked_for():
    outages = list(random_outages("egi", 2, 600, 2000 * DAY_S, np.random.default_rng(1)))
    assert len(outages) == pytest.approx(2000 * DAY_S / (DAY_S / 2 + 600), rel=0.05)
    assert np.mean([o.end_us - o.start_us for o in outages]) == pytest.approx(600e6, rel=0.05)


def test_outages_of_one_component_that_touch_are_one():
    outages = [Outage(5, 6, "a"), Outage(0, 9, "a"), Outage(9, 12, "a"), Outage(1, 2, "b")]
    assert merged([*outages, Outage(13, 14, "a")]) == [
        Outage(0, 12, "a"),
        Outage(1, 2, "b"),
        Outage(13, 14, "a"),
    ]
