"""The plane's count of a stream's packets."""

import csv
import math
import time

import numpy as np
import pytest

from arqond.model.time import DAY_US, SECOND_US, to_us
from hardware_stubs.plane import streams
from hardware_stubs.plane.streams import count_packets
from hardware_stubs.plane.waits import wait_for_packet
from tests.support.checkout import ROOT

CASES = list(csv.DictReader((ROOT / "tests/demands/streams.csv").read_text().splitlines()))
RUNS = 3000


def counts(*stream, runs=RUNS):
    rng = np.random.default_rng(1)
    return np.array([count_packets(rng, *stream) for _ in range(runs)], float)


def assert_drawn_from(drawn, mean, variance):
    assert drawn.mean() == pytest.approx(mean, abs=4.5 * math.sqrt(variance / len(drawn)))
    assert drawn.var() == pytest.approx(variance, rel=5 * math.sqrt(2 / len(drawn)))


@pytest.mark.parametrize("case", CASES, ids=lambda case: "-".join(list(case.values())[:5]))
@pytest.mark.parametrize("most_pairs", [math.inf, 0], ids=["pair by pair", "in aggregate"])
def test_both_ways_of_drawing_agree_with_the_monte_carlo_cases(case, most_pairs, monkeypatch):
    monkeypatch.setattr(streams, "MOST_PAIRS_DRAWN", most_pairs)
    generation_us, window_us, minsep_us = (
        to_us(float(case[name])) for name in ("generation_s", "window_s", "minsep_s")
    )
    drawn = counts(float(case["rate_hz"]), generation_us, int(case["pairs"]), window_us, minsep_us)
    assert_drawn_from(drawn, float(case["mean_packets"]), float(case["variance"]))


@pytest.mark.parametrize("window", [1e-9, 1e-3, 0.1, 0.2, 1, 3, 50])
def test_the_wait_for_two_pairs_is_the_exact_one(window):
    # After the first pair come gaps until one is short enough.
    short = -math.expm1(-window)
    variance = 1 + 1 / short**2 + 2 * window * (1 - short) / short**2
    wait = wait_for_packet(2, window)
    assert wait.mean == pytest.approx(1 + 1 / short, rel=0.001)
    assert wait.variance == pytest.approx(variance, rel=0.01)


@pytest.mark.parametrize(("pairs", "window_us", "minsep_us"), [(3, 20, 0), (6, 150, 5000)])
def test_rare_packets_in_aggregate_are_those_drawn_pair_by_pair(
    pairs, window_us, minsep_us, monkeypatch
):
    stream = 10_000, SECOND_US // 2, pairs, window_us, minsep_us
    in_aggregate = counts(*stream, runs=10_000)
    monkeypatch.setattr(streams, "MOST_PAIRS_DRAWN", math.inf)
    assert_drawn_from(counts(*stream), in_aggregate.mean(), in_aggregate.var())


def test_packets_too_rare_to_simulate_come_at_their_rate():
    # Each pair completes a packet if five others came in the window before it.
    rate_hz, window = 1000, 0.01
    mean = rate_hz * 1e10 * math.exp(-window) * window**5 / math.factorial(5)
    assert_drawn_from(counts(rate_hz, 10**10 * SECOND_US, 6, 10, 0), mean, mean)
    assert not counts(rate_hz, DAY_US, 100, 1, 0, runs=10).any()


@pytest.mark.parametrize(
    ("pairs", "minsep_us", "mean", "variance"),
    [(1, 0, 864e11, 864e11), (4, 0, 216e11, 54e11), (1, 1, 864e11 / 1001, 864e11 / 1001**3)],
)
def test_a_gigahertz_for_a_day_costs_no_time(pairs, minsep_us, mean, variance):
    before_s = time.process_time()
    drawn = counts(1e9, DAY_US, pairs, 1, minsep_us, runs=1000)
    assert time.process_time() - before_s < 2
    assert_drawn_from(drawn, mean, variance)


@pytest.mark.parametrize(("rate_hz", "generation_us"), [(0, DAY_US), (1e9, 0), (1e9, -5)])
def test_nothing_comes_of_no_rate_or_no_time(rate_hz, generation_us):
    assert not counts(rate_hz, generation_us, 2, 1000, 0, runs=1).any()
