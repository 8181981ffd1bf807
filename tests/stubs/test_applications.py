import pytest
from scipy.stats import binom, poisson

from arqond.model.network import Egi, EndNode, Junction, Network, Route
from hardware_stubs.applications import APPLICATIONS, RATE_MARGIN, SERVICE_ERROR, size_for
from hardware_stubs.traffic import partners_by_distance

INTERVAL_US = 1_000_000
QKD = next(application for application in APPLICATIONS if application.name == "qkd")


def route(rate_hz, fidelity=0.95, setup_us=10_000):
    return Route(("a", "egi", "b"), rate_hz, fidelity, setup_us)


@pytest.mark.parametrize("application", APPLICATIONS, ids=lambda application: application.name)
@pytest.mark.parametrize("rate_hz", [30, 400, 1e9])
def test_a_demand_is_the_largest_that_its_share_can_promise(application, rate_hz):
    size = size_for(application, route(rate_hz), INTERVAL_US, 50, 0.3)
    generation_us = min(size.window_us, 290_000)
    attempts = 50 * (300_000 // (10_000 + generation_us))
    probability = poisson.sf(application.pairs - 1, RATE_MARGIN * rate_hz * generation_us / 1e6)
    assert binom.cdf(size.instances - 1, attempts, probability) < SERVICE_ERROR
    assert binom.cdf(size.instances, attempts, probability) >= SERVICE_ERROR


def test_a_slow_path_needs_more_intervals():
    assert size_for(QKD, route(1.5), INTERVAL_US, 6, 0.2) is None
    assert size_for(QKD, route(1.5), INTERVAL_US, 60, 0.2).instances >= 1


@pytest.mark.parametrize("useless", [route(400, 0.8), route(400, setup_us=300_000), route(1e-30)])
def test_some_paths_can_serve_nothing(useless):
    assert size_for(QKD, useless, INTERVAL_US, 1000, 0.2) is None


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
