"""The waiting model, against Monte Carlo runs that share no code with it, and against SeQUeNCe.

sequence-first-pair.csv has times to the first pair from runs of SeQUeNCe 1.3.1 (Argonne).
"""

import csv
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import special

from arqond.demands.need import odds_of
from arqond.demands.probability import PacketOdds
from arqond.demands.renewal import Renewal
from arqond.model.network import Route
from arqond.network.chains import chain_of


def rows_of(name):
    with (Path(__file__).parent / name).open() as file:
        return list(csv.DictReader(file))


def route(rates_hz, memory_s=None, swap_success=1, delay_s=0):
    chain = chain_of(tuple(rates_hz), memory_s, swap_success, delay_s)
    return Route((), chain.rate_hz, 1, 0, chain)


def gaps_s(chain, count, random):
    """Between pairs from end to end, by playing every link."""
    rounds = random.geometric(chain.swap_success, count)
    rates_hz, memory_s = np.array(chain.rates_hz), chain.memory_s or math.inf
    fired = random.exponential(1 / rates_hz, (rounds.sum(), len(rates_hz)))
    going = np.arange(len(fired))
    while len(going := going[np.ptp(fired[going], axis=1) > memory_s]):
        oldest = fired[going].argmin(axis=1)
        fired[going, oldest] += memory_s + random.exponential(1 / rates_hz[oldest])
    return np.add.reduceat(fired.max(axis=1) + chain.delay_s, rounds.cumsum() - rounds)


def test_it_lies_just_below_the_monte_carlo_cases():
    for row in rows_of("waiting-paths.csv"):
        memory_s = None if row["memory_s"] == "inf" else float(row["memory_s"])
        rates_hz = map(float, row["link_rates_hz"].split())
        path = route(rates_hz, memory_s, float(row["swap_success"]), float(row["delay_s"]))
        odds = odds_of(int(row["pairs"]), round(float(row["window_s"]) * 1e6), path)
        found = odds.probability(round(float(row["generation_s"]) * 1e6))
        assert -0.05 <= found - float(row["probability"]) <= 0.003, row


def test_it_is_hardly_above_sequence_where_the_buffered_model_is_far_above():
    cases = {
        tuple(row["link_km"].split()): np.array(row["first_pair_us"].split(), float)
        for row in rows_of("sequence-first-pair.csv")
    }
    for links, times_us in cases.items():
        rates_hz = [1e6 / cases[(link,)].mean() for link in links]
        at_us = np.quantile(times_us, np.linspace(0.5, 0.9, 41))
        seen = (times_us <= at_us[:, None]).mean(axis=1)
        assert (odds_of(1, 1, route(rates_hz)).probabilities(at_us) - seen).max() <= 0.04
        buffered = PacketOdds(1, 1, min(rates_hz)).probabilities(at_us)
        assert ((buffered - seen).max() > 0.1) == (len(links) > 1)


@pytest.mark.parametrize("seed", range(6))
def test_it_is_a_close_lower_bound_on_random_paths(seed):
    random = np.random.default_rng(seed)
    rates_hz = random.lognormal(5, 0.6, random.integers(2, 6)).tolist()
    memory_s = float(random.uniform(0.4, 3) / min(rates_hz))
    path = route(rates_hz, memory_s, random.choice([1, 0.7]), random.choice([0, 0.003]))
    pairs, runs = int(random.integers(1, 5)), 6000
    made_s = gaps_s(path.chain, runs * 16, random).reshape(runs, 16).cumsum(axis=1)
    window_s = random.uniform(0.8, 1.5) * pairs / path.rate_hz
    is_packet = made_s[:, pairs - 1 :] - made_s[:, : 17 - pairs] <= window_s
    waits_s = np.where(is_packet, made_s[:, pairs - 1 :], np.inf).min(axis=1)
    chances = np.array([0.05, 0.3, 0.6, 0.9])
    odds = odds_of(pairs, round(window_s * 1e6), path)
    errors = odds.probabilities(np.quantile(waits_s, chances) * 1e6) - chances
    assert (errors <= 3 * np.sqrt(chances * (1 - chances) / runs)).all()
    assert errors.min() > -0.06
    assert path.rate_hz == pytest.approx(16 / made_s[:, -1].mean(), rel=0.2)


@pytest.mark.parametrize("links", [2, 3, 6])
def test_it_holds_where_links_hardly_ever_meet(links):
    """All must fire within one memory time, which happens at a known rate."""
    rate_hz, memory_s = 1000, 1e-7
    meeting_hz = links * rate_hz * (rate_hz * memory_s) ** (links - 1)
    odds = odds_of(1, 1, route([rate_hz] * links, memory_s))
    for hazard in 1e-3, 1, 10:
        found = -math.log1p(-odds.probabilities(np.array([hazard / meeting_hz * 1e6]))[0])
        assert 0.97 < found / hazard <= 1


@pytest.mark.parametrize(("pairs", "window_us"), [(2, 1), (3, 100), (6, 2000), (20, 30_000)])
def test_it_holds_where_packets_are_very_rare(pairs, window_us):
    """One link with no delay is a Poisson process, for which the chance is known."""
    known = PacketOdds(pairs, window_us, 100)
    generation_us = int(known.generation_us(np.array([1e-3]))[0] + 10**6)
    found = odds_of(pairs, window_us, route([100])).probability(generation_us)
    assert 0.6 < found / known.probability(generation_us) <= 1


def test_the_rare_pair_of_a_very_short_attempt_is_not_overrated():
    found = odds_of(1, 1, route([400, 100, 400], 0.01, 0.5, 1e-4)).probability(110)
    assert 0.85 < found / (0.5 * 4e-3 * 1e-3 * 4e-3) <= 1


@pytest.mark.parametrize("pairs", [1, 3])
def test_a_nearly_sure_packet_is_not_taken_for_surer_than_it_is(pairs):
    odds = odds_of(pairs, 10**9, route([100]))
    for generation_us in 100_000, 200_000, 300_000:
        assert 1 - odds.probability(generation_us) >= special.gammaincc(pairs, generation_us / 1e4)


def test_a_packet_that_cannot_fit_its_window_has_no_chance():
    odds = odds_of(3, 1500, route([1e6, 1e6], delay_s=0.001))
    assert odds.probability(10**12) == 0
    assert odds.generation_us(np.array([0.5]))[0] == math.inf


def test_a_measured_rate_stretches_the_models_time():
    modelled = route([400, 400])
    measured = modelled.measured_at(modelled.rate_hz / 2)
    expected = odds_of(2, 6000, modelled).probability(9000)
    assert odds_of(2, 12_000, measured).probability(18_000) == pytest.approx(expected, abs=0.01)
    unequal = route([0.6, 0.6, 1.3, 2.5, 4, 10], 1).measured_at(1)
    assert Renewal(odds_of(1, 1, unequal), 0).packet_rate_hz == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize(("minsep_us", "attempts"), [(0, 1), (0, 100), (3000, 10)])
def test_a_stream_is_sized_safely_and_with_little_waste(minsep_us, attempts):
    path, runs = route([400, 200, 400], 0.01, 0.8, 0.0005), 100
    renewal = Renewal(odds_of(1, 1, path), minsep_us)
    generation_s = renewal.generation_us(2000, np.array([attempts], float), 0.01)[0] / 1e6
    cycles = 2300 // attempts + 12
    gaps = gaps_s(path.chain, runs * attempts * cycles, np.random.default_rng(0))
    ends_s = (gaps + minsep_us / 1e6).reshape(runs, attempts, cycles).cumsum(axis=2)
    packets = (ends_s - minsep_us / 1e6 <= generation_s).sum(axis=(1, 2))
    assert packets.min() >= 2000
    assert packets.mean() < 2000 * 1.11
    assert 0.95 < attempts * renewal.mean_packets(int(generation_s * 1e6)) / packets.mean() < 1.005


def test_it_is_repeatable():
    chain = route([30, 10, 20], 0.05).chain
    twin = replace(chain, rate_hz=chain.rate_hz * (1 + 1e-15), memory_s=0.05 * (1 + 1e-15))
    found = [
        odds_of(3, 10**6, Route((), c.rate_hz, 1, 0, c)).probability(10**6) for c in (chain, twin)
    ]
    assert found[0] == pytest.approx(found[1], abs=1e-6)
