import math
from dataclasses import replace
from random import Random

import numpy as np
import pytest
from scipy.stats import binom

from arqond.demands.need import Need
from arqond.demands.probability import PacketOdds
from arqond.demands.sizing import fewest_intervals, sizes
from arqond.model.network import Route
from arqond.model.settings import PolicyName, Settings
from arqond.model.time import DAY_US, SECOND_US
from arqond.policies import POLICIES

PACKED = Settings(1800 * SECOND_US)
DIRECT = replace(PACKED, policy=PolicyName.DIRECT)
ROUTE = Route(("a", "egi", "b"), 7.0, 0.9, 20_000)
NEEDS = [
    Need(1, SECOND_US, 0, 3000, 12, 1e-5),
    Need(2, 500_000, 600_000, 4000, 15, 1e-5),
    Need(10, 2 * SECOND_US, 5 * SECOND_US, 40, 15, 1e-3),
]


def spread(rng, low, high):
    """Even over the orders of magnitude, and often at a limit."""
    return rng.choice([low, high, *[math.exp(rng.uniform(math.log(low), math.log(high)))] * 6])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("policy", PolicyName)
def test_rule_4_holds_over_the_whole_range_of_inputs(policy):
    rng, checked = Random(4), 0
    for _ in range(3000):
        settings = Settings(int(spread(rng, 200_000, DAY_US)), policy=policy, rate_margin=0.05)
        need = Need(
            int(spread(rng, 1, 100)),
            int(spread(rng, 1, DAY_US)),
            int(spread(rng, 1, DAY_US)) - 1,
            rng.choice([1000, *[int(spread(rng, 1, 10**9))] * 4]),
            int(spread(rng, 1, 3653 * DAY_US // settings.interval_us)),
            spread(rng, 1e-12, 0.5),
        )
        rate_hz = rng.choice([1e-300, *[spread(rng, 1e-6, 1e9)] * 20])
        route = replace(ROUTE, rate_hz=rate_hz, setup_us=int(spread(rng, 1, 10**7)) - 1)
        odds = PacketOdds(need.pairs, need.window_us, rate_hz * 0.95)
        for size in sizes(POLICIES[settings.policy], need, route, settings, settings.max_attempts):
            checked += 1
            assert size.probability == odds.probability(size.attempt_us - route.setup_us)
            trials = size.allocation * need.intervals
            assert binom.cdf(need.instances - 1, trials, size.probability) < need.service_error
            assert size.attempt_us >= 1000 and size.allocation <= settings.max_attempts
            assert size.allocation * (size.attempt_us + need.minsep_us) <= settings.interval_us
    assert checked > 500


def search_every_length(need, allocation_at):
    odds = PacketOdds(need.pairs, need.window_us, ROUTE.rate_hz)
    generation_us = np.geomspace(20_000, 60 * SECOND_US, 600).astype(int)
    probability = np.array([odds.probability(time_us) for time_us in generation_us])
    return generation_us + ROUTE.setup_us, np.ceil(allocation_at(probability) / need.intervals)


@pytest.mark.parametrize("need", NEEDS)
def test_direct_takes_the_hoeffding_allocation_with_the_shortest_span(need):
    def hoeffding(p):
        c = math.log(1 / need.service_error) / 2
        return ((math.sqrt(c) + np.sqrt(c + 4 * p * need.instances)) / (2 * p)) ** 2

    (size,) = sizes(POLICIES[DIRECT.policy], need, ROUTE, DIRECT, 500_000)
    assert size.allocation == math.ceil(hoeffding(size.probability) / need.intervals)
    attempt_us, allocation = search_every_length(need, hoeffding)
    best_us = (allocation * (attempt_us + need.minsep_us)).min()
    assert size.allocation * (size.attempt_us + need.minsep_us) <= 1.01 * best_us


@pytest.mark.parametrize("need", NEEDS)
def test_packed_takes_the_exact_allocation_with_the_least_busy_time(need):
    def exact(p):
        low, high = np.zeros(len(p)), np.full(len(p), 2.0**40)
        for _ in range(40):
            middle = (low + high) // 2
            enough = binom.cdf(need.instances - 1, middle, p) < need.service_error
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        return high

    size = sizes(POLICIES[PACKED.policy], need, ROUTE, PACKED, 500_000)[0]
    assert size.allocation == math.ceil(exact(np.array([size.probability]))[0] / need.intervals)
    attempt_us, allocation = search_every_length(need, exact)
    assert size.allocation * size.attempt_us <= 1.01 * (allocation * attempt_us).min()


def test_packed_offers_fewer_longer_attempts_when_minsep_fills_the_interval():
    need = Need(1, SECOND_US, SECOND_US, 4000, 10, 1e-5)
    spans = [
        s.allocation * (s.attempt_us + SECOND_US)
        for s in sizes(POLICIES[PACKED.policy], need, ROUTE, PACKED, 10**5)
    ]
    assert spans[0] > PACKED.interval_us / 2 >= spans[1]


def test_a_path_with_no_set_up_gets_no_flood_of_attempts():
    size = sizes(POLICIES[PACKED.policy], NEEDS[0], replace(ROUTE, setup_us=0), PACKED, 500_000)[0]
    assert size.attempt_us > 20_000


def test_a_thousand_instances_over_a_billion_attempts_are_sized():
    """Here scipy's inverse of the binomial tail is wrong."""
    need = Need(1, SECOND_US, 0, 1000, 10**9, 1e-5)
    route = replace(ROUTE, rate_hz=1e-5, setup_us=0)
    size = sizes(POLICIES[PACKED.policy], need, route, Settings(200_000), 500_000)[0]
    assert 1000 < size.probability * size.allocation * need.intervals < 1200


@pytest.mark.parametrize("settings", [PACKED, DIRECT])
def test_the_fewest_intervals_fit_and_one_less_does_not(settings):
    need = Need(2, 500_000, 600_000, 10**6, 3, 1e-5)
    fewest = fewest_intervals(POLICIES[settings.policy], need, ROUTE, settings, 10**5)
    assert sizes(
        POLICIES[settings.policy], replace(need, intervals=fewest), ROUTE, settings, 500_000
    )
    assert not sizes(
        POLICIES[settings.policy], replace(need, intervals=fewest - 1), ROUTE, settings, 500_000
    )
    assert fewest_intervals(POLICIES[settings.policy], need, ROUTE, settings, fewest - 1) is None
