"""Streams that the controller admits and schedules, with their packets drawn by the plane."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.stats import binom

from arqond.model.network import Backbone, Egi, EndNode, Junction, Network, PathModel
from arqond.model.time import SECOND_US
from hardware_stubs.network_file import traits_of
from hardware_stubs.plane.fibres import Fibres
from hardware_stubs.plane.messages import Arm, Job, Setting, Shot
from tests.support.core import Core

RUNS = 400
SERVICE_ERROR = 0.2
MOST_MISSES = binom.isf(1e-4, RUNS, SERVICE_ERROR)
LIFE_S = 8

NETWORK = Network(
    egis={"west": Egi("hub-w", 2000, 0.98, 50_000), "east": Egi("hub-e", 1e6, 0.98, 50_000)},
    junctions={"jw": Junction(("west",), 0.8, memory_s=0.001), "je": Junction(("east",), 0.8)},
    backbones={"long": Backbone(("jw", "je"), 1000, 0.97, 100_000, delay_s=1e-4)},
    end_nodes={name: EndNode(("west",)) for name in ("a1", "a2")}
    | {name: EndNode(("east",)) for name in ("b1", "b2")},
)
# The ends, the pairs, the window, the minsep and the instances. On `east` the plane aggregates.
STREAMS = {
    "one pair": ("a1", "a2", 1, 1000, 0, 4000),
    "one pair over a backbone": ("a1", "b1", 1, 1000, 0, 1500),
    "one pair with a minsep": ("a1", "a2", 1, 1000, 300, 2500),
    "several pairs": ("a1", "a2", 3, 1000, 0, 1000),
    "several pairs with a minsep": ("a1", "a2", 2, 500, 1000, 1000),
    "millions of packets": ("b1", "b2", 1, 1, 0, 3_000_000),
    "rare packets with a minsep": ("b1", "b2", 6, 1, 100, 5000),
    "links that wait": ("a1", "b1", 1, 1000, 0, 1000),
    "links that wait, for several pairs": ("a1", "b1", 2, 3000, 1000, 300),
}


def network_of(name):
    return replace(NETWORK, path_model=PathModel.WAITING) if "wait" in name else NETWORK


@cache
def scheduled(name):
    """The job, and every attempt that the controller publishes for it. There is no rate margin."""
    source, destination, pairs, window_us, minsep_us, instances = STREAMS[name]
    shape = {"pairs": pairs, "window_us": window_us, "minsep_us": minsep_us}
    terms = {"instances": instances, "stream": True, "service_error": SERVICE_ERROR}
    core = Core(network_of(name))
    record = core.submit(source, destination, expiry_s=LIFE_S, **shape, **terms)
    assert record.status == "accepted", record.reason
    route = record.agreement.route
    core.advance(LIFE_S)
    shots = [
        Shot(k, row, k * SECOND_US + int(start_us), k * SECOND_US + int(end_us))
        for k, schedule in core.schedules.items()
        for row, (start_us, end_us) in enumerate(
            zip(schedule.start_us, schedule.end_us(), strict=True)
        )
    ]
    return Job(demand=record.id, path=route.path, setup_us=route.setup_us, **shape), tuple(shots)


def misses_too_often(name, true_rate):
    """With each link at this part of its stated rate."""
    job, shots = scheduled(name)
    egis, backbones = (
        {name: replace(link, rate_hz=link.rate_hz * true_rate) for name, link in links.items()}
        for links in (NETWORK.egis, NETWORK.backbones)
    )
    truth = replace(network_of(name), egis=egis, backbones=backbones)
    source, *others = job.path
    setting = Setting(job=job, neighbours=others[:1], shots=shots, stream=True)
    arm = Arm(component=source, armed_us=0, traits=traits_of(truth, source), settings=(setting,))
    always_armed = {each: traits_of(truth, each) for each in others}
    rng, missed = np.random.default_rng(1), 0
    for left in reversed(range(RUNS)):
        fibres = Fibres(rng, always_armed, path_model=truth.path_model)
        fibres.arm(arm)
        fibres.settle(shots[-1].end_us)
        assert (fibres.counts.attempts, fibres.counts.conflicts) == (len(shots), 0)
        missed += fibres.counts.packets < STREAMS[name][-1]
        if missed > MOST_MISSES or missed + left <= MOST_MISSES:
            break
    return missed > MOST_MISSES


@pytest.mark.parametrize("name", STREAMS)
def test_a_stream_misses_no_more_often_than_its_service_error(name):
    assert not misses_too_often(name, true_rate=1)


@pytest.mark.parametrize("name", STREAMS)
def test_the_check_fails_when_the_rates_are_secretly_lower(name):
    assert misses_too_often(name, true_rate=0.9 if "wait" in name else 0.95)
