import csv
import math
import random
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm, poisson

from arqond.demands.need import Need
from arqond.demands.probability import PacketOdds
from arqond.demands.renewal import Renewal
from arqond.demands.sizing import sizes
from arqond.model.network import Route
from arqond.model.settings import Settings
from arqond.model.time import SECOND_US, to_us
from arqond.policies.packed import Packed
from arqond.simulation.engine.streams import StreamSampler

with (Path(__file__).parent / "streams.csv").open() as file:
    CASES = [{key: float(cell) for key, cell in row.items()} for row in csv.DictReader(file)]


def odds_and_rest(case):
    odds = PacketOdds(int(case["pairs"]), to_us(case["window_s"]), case["rate_hz"])
    return odds, to_us(case["minsep_s"])


def sized(rate_hz=20, setup_s=0.5, interval_s=30, **terms):
    usual = {"pairs": 1, "window_us": SECOND_US, "minsep_us": 0, "instances": 1000}
    need = Need(**usual | {"intervals": 10, "service_error": 1e-5, "stream": True} | terms)
    route = Route(("a", "egi", "b"), rate_hz, 0.9, to_us(setup_s))
    return sizes(Packed(), need, route, Settings(to_us(interval_s)), 500_000)


def packets_pair_by_pair(rng, odds, minsep_us, generation_us):
    now_us, held, packets = 0, [], 0
    while (now_us := now_us + rng.expovariate(odds.rate_hz / SECOND_US)) <= generation_us:
        held = [at_us for at_us in held if at_us >= now_us - odds.window_us] + [now_us]
        if len(held) == odds.pairs:
            now_us, held, packets = now_us + minsep_us, [], packets + 1
    return packets


@pytest.mark.parametrize("case", CASES)
def test_the_mean_is_just_below_monte_carlo(case):
    mean = Renewal(*odds_and_rest(case)).mean_packets(to_us(case["generation_s"]))
    noise = 3 * math.sqrt(case["variance"] / 200_000)
    assert 0.975 * case["mean_packets"] < mean < case["mean_packets"] + noise


@pytest.mark.parametrize("attempts", [1000, 10**6])
@pytest.mark.parametrize("case", CASES)
def test_a_large_demand_gets_the_time_that_monte_carlo_says_and_under_5_percent_more(
    case, attempts
):
    spread = math.sqrt(attempts * case["variance"])
    instances = round(attempts * case["mean_packets"] + norm.ppf(1e-5) * spread)
    (needs_us,) = Renewal(*odds_and_rest(case)).generation_us(instances, np.array([attempts]), 1e-5)
    assert 0.999 < needs_us / to_us(case["generation_s"]) < 1.03


@pytest.mark.parametrize("case", CASES)
def test_the_simulator_draws_as_monte_carlo_does(case):
    generation_us = np.full(20_000, to_us(case["generation_s"]))
    counts = StreamSampler(*odds_and_rest(case)).draw(generation_us, np.random.default_rng(1))
    assert counts.mean() == pytest.approx(case["mean_packets"], rel=0.015)
    assert counts.var() == pytest.approx(case["variance"], rel=0.06)


@pytest.mark.parametrize("seed", range(25))
def test_any_stream_falls_short_no_more_often_than_its_error(seed):
    rng = random.Random(seed)
    pairs, attempts = rng.choice([1, 2, 3, 6]), rng.choice([1, 2, 7])
    odds = PacketOdds(pairs, to_us(rng.uniform(0.6, 2) * pairs / 50), 50)
    minsep_us, instances = rng.choice([0, 5000, 200_000]), rng.choice([1, 4, 20, 70])
    (generation_us,) = Renewal(odds, minsep_us).generation_us(instances, np.array([attempts]), 0.3)
    totals = [
        sum(packets_pair_by_pair(rng, odds, minsep_us, generation_us) for _ in range(attempts))
        for _ in range(300)
    ]
    assert sum(total < instances for total in totals) <= 115
    assert np.mean(totals) < 1.6 * instances + attempts + 2


@pytest.mark.parametrize("error", [0.5, 1e-5, 1e-12])
@pytest.mark.parametrize("instances", [1, 30, 5000, 250_000])
def test_one_pair_with_no_minsep_is_sized_exactly(instances, error):
    (size,) = sized(10, 0.5, 86_400, instances=instances, intervals=1, service_error=error)

    def miss(attempt_us):
        return poisson.pmf(np.arange(instances), (attempt_us - 500_000) * 1e-5).sum()

    assert size.allocation == 1
    assert miss(size.attempt_us) < error < miss(size.attempt_us * (1 - 1e-5) - 2)


def test_the_largest_count_has_its_deviations_to_spare():
    (size,) = sized(1e9, 0.05, 86_400, instances=10**15, intervals=20)
    deviations = (20 * size.mean_packets - 10**15) / 10**7.5
    assert -norm.ppf(1e-5) < deviations < 6


@pytest.mark.parametrize("rate_hz", [5e-324, 1e-30, 1e-3])
@pytest.mark.parametrize("terms", [{}, {"pairs": 100, "window_us": 1}, {"minsep_us": SECOND_US}])
def test_a_hopeless_stream_has_no_size(rate_hz, terms):
    assert sized(rate_hz, **terms) == ()


def test_rests_that_outlast_the_set_up_are_left_to_others():
    (size,) = sized(1000, 0.001, minsep_us=SECOND_US, instances=100)
    assert size.allocation >= 10
    assert size.allocation * size.attempt_us < SECOND_US / 2


def test_shorter_attempts_come_on_request_and_pay_their_set_ups():
    (one,), (two, four) = sized(), sized(splits=(2, 4, 64))
    assert (two.allocation, four.allocation) == (2, 4)
    assert 4 * four.attempt_us == pytest.approx(one.attempt_us + 1_500_000, abs=4)


def test_a_share_is_not_cut_into_attempts_that_are_mostly_set_up():
    found = sized(share=0.1, instances=0, splits=(1, 2, 4))
    assert [(each.allocation, each.attempt_us) for each in found] == [
        (1, 3_000_000),
        (2, 1_500_000),
    ]
    assert [each.mean_packets for each in found] == pytest.approx([50, 20])
