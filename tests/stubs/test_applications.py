import numpy as np
import pytest
from scipy.stats import binom, poisson

from arqond.model.network import Egi, EndNode, Junction, Network, Route
from hardware_stubs.applications import RATE_MARGIN, SERVICE_ERROR, size_for
from hardware_stubs.config import APPLICATIONS, Application
from hardware_stubs.plane.streams import count_packets
from hardware_stubs.traffic import partners_by_distance

INTERVAL_US = 1_000_000
QKD = APPLICATIONS["qkd"]


def route(rate_hz, fidelity=0.95, setup_us=10_000):
    return Route(("a", "egi", "b"), rate_hz, fidelity, setup_us)


@pytest.mark.parametrize("application", APPLICATIONS.values(), ids=APPLICATIONS)
@pytest.mark.parametrize("rate_hz", [30, 400, 1e9])
def test_a_demand_is_the_largest_that_its_share_can_promise(application, rate_hz):
    size = size_for(application, route(rate_hz), INTERVAL_US, 50, 0.3)
    generation_us = min(size.window_us, 290_000)
    attempts = 50 * (300_000 // (10_000 + generation_us))
    probability = poisson.sf(application.pairs - 1, RATE_MARGIN * rate_hz * generation_us / 1e6)
    assert binom.cdf(size.instances - 1, attempts, probability) < SERVICE_ERROR
    assert binom.cdf(size.instances, attempts, probability) >= SERVICE_ERROR


@pytest.mark.parametrize(("pairs", "rest"), [(1, 0), (2, 1), (6, 0.5)])
@pytest.mark.parametrize("rate_hz", [400, 1e9])
def test_a_stream_asks_for_most_of_what_its_share_makes(pairs, rest, rate_hz):
    stream = Application(pairs=pairs, rest=rest, stream=True)
    size, rng = size_for(stream, route(rate_hz), INTERVAL_US, 50, 0.3), np.random.default_rng(0)
    shape = pairs, size.window_us, size.minsep_us
    made = sum(count_packets(rng, rate_hz, 290_000, *shape) for _ in range(50))
    assert 0.6 * made < size.instances < made


def test_a_share_has_no_count():
    assert size_for(Application(share=0), route(400), INTERVAL_US, 6, 0.2).instances is None


def test_a_slow_path_needs_more_intervals():
    assert size_for(QKD, route(1.5), INTERVAL_US, 6, 0.2) is None
    assert size_for(QKD, route(1.5), INTERVAL_US, 60, 0.2).instances >= 1


@pytest.mark.parametrize("useless", [route(400, 0.8), route(400, setup_us=300_000), route(1e-30)])
@pytest.mark.parametrize("application", [QKD, Application(min_fidelity=0.85, stream=True)])
def test_some_paths_can_serve_nothing(useless, application):
    assert size_for(application, useless, INTERVAL_US, 1000, 0.2) is None


def test_partners_come_nearest_first_and_only_if_they_are_willing():
    network = Network(
        egis={name: Egi("hub", 1, 1) for name in ("near", "far", "island")},
        junctions={"junction": Junction(("near", "far"), 1)},
        end_nodes={
            "me": EndNode(("near",)),
            "neighbour": EndNode(("near", "island")),
            "aloof": EndNode(("near",), accept_from=("neighbour",)),
            "distant": EndNode(("far",), accept_from=("me",)),
            "cut-off": EndNode(("island",)),
        },
    )
    assert partners_by_distance(network, "me") == [["neighbour"], ["distant"]]
