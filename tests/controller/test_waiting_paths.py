"""Capabilities, drift and admission where links wait for each other."""

from dataclasses import replace

import pytest

from arqond.demands.need import odds_of
from arqond.demands.waiting.pairs import pair_wait
from arqond.jobs.admission.stand_ins import CHAINS_MODELLED, stand_ins
from arqond.model.demand import Status
from arqond.model.network import Backbone, PathEntry, PathModel
from arqond.model.reason import Code
from arqond.model.settings import PolicyName
from arqond.network.capabilities import route_of
from arqond.network.drift import Measurement
from tests.support.core import TWINS, Core

WAITING = replace(TWINS, path_model=PathModel.WAITING)
NORTH = ("a1", "west", "jw", "north", "je", "east", "b1")


def with_junctions(network, **changes):
    junctions = {name: replace(each, **changes) for name, each in network.junctions.items()}
    return replace(network, junctions=junctions)


def test_a_paths_rate_is_that_of_its_rounds():
    network = replace(WAITING, backbones={"north": Backbone(("jw", "je"), 400, 1, delay_s=0.002)})
    round_s = (1 + 1 / 2 + 1 / 3) / 400 + 0.002
    assert route_of(network, NORTH).rate_hz == pytest.approx(0.9**2 / round_s, rel=1e-6)
    assert route_of(network, NORTH[::-1]).chain == route_of(network, NORTH).chain
    assert route_of(network, ("a1", "west", "a2")) == route_of(TWINS, ("a1", "west", "a2"))


def test_the_least_memory_of_a_path_counts():
    junctions = with_junctions(WAITING, memory_s=0.001).junctions | {"je": TWINS.junctions["je"]}
    assert route_of(replace(WAITING, junctions=junctions), NORTH).chain.memory_s == 0.001


@pytest.mark.parametrize("network", [TWINS, WAITING])
def test_each_swap_lowers_the_fidelity(network):
    werner = (4 * route_of(network, NORTH).fidelity - 1) / 3 * 0.96**2
    found = route_of(with_junctions(network, swap_fidelity=0.97), NORTH).fidelity
    assert found == pytest.approx((1 + 3 * werner) / 4)


@pytest.mark.parametrize("stream", [False, True])
@pytest.mark.parametrize("policy", list(PolicyName))
def test_a_demand_needs_more_time_than_with_buffers_and_keeps_it_through_a_restart(
    policy, stream, tmp_path
):
    buffered, core = (
        Core(policy=policy),
        Core(with_junctions(WAITING, memory_s=0.01), policy=policy),
    )
    before, record = (each.submit("a1", "b1", stream=stream) for each in (buffered, core))
    assert record.agreement.task.busy_us > 1.3 * before.agreement.task.busy_us
    core.start_again(tmp_path)
    core.advance(4)
    assert core[record] == record


def test_a_drift_of_a_link_that_is_not_the_slowest_now_matters():
    core = Core(WAITING)
    record = core.submit("a1", "b1")
    core.controller.measure_link("west", Measurement(32_000_000, 10**11))
    core.settle()
    revised = core[record]
    assert revised.reason.code is Code.CAPABILITIES_CHANGED
    assert revised.agreement.route.chain.rates_hz == pytest.approx((300, 320, 400), rel=1e-3)


def test_a_measured_path_keeps_the_models_shape_at_the_measured_rate():
    in_file = route_of(replace(WAITING, paths=(PathEntry(NORTH, rate_hz=100),)), NORTH)
    core = Core(WAITING)
    core.controller.measure_path(NORTH, Measurement(10**9, 10**13))
    by_report = core.state.network_manager.beliefs.route(NORTH)
    assert by_report.chain == in_file.chain
    assert by_report.rate_hz == pytest.approx(100, rel=1e-3)
    assert odds_of(1, 1, in_file).probability(1000) < 0.5 * odds_of(
        1, 1, replace(in_file, chain=None)
    ).probability(1000)


def test_a_change_of_model_revises_the_agreements_that_it_touches():
    core = Core()
    far, near = core.submit("a1", "b1"), core.submit()
    core.load_network(path_model=PathModel.WAITING)
    assert (core[far].agreement.revision, core[near].agreement.revision) == (2, 1)


def test_many_paths_share_a_few_models_that_overrate_none():
    backbones = {f"b{n}x": Backbone(("jw", "je"), 200 + 11 * n, 1) for n in range(12)}
    core, before = Core(replace(WAITING, backbones=backbones)), pair_wait.cache_info().misses
    routes = core.controller.view.capabilities("a1", "b1")[1]
    record = core.submit("a1", "b1")
    assert pair_wait.cache_info().misses - before == CHAINS_MODELLED < len(routes)
    assert record.status is Status.ACCEPTED
    assert len(stand_ins(routes)) == len(routes) - CHAINS_MODELLED + 1
    for own, stand_in in stand_ins(routes).items():
        assert odds_of(1, 1, stand_in).probability(8000) <= odds_of(1, 1, own).probability(8000)
