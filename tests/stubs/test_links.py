"""Paths whose links wait for each other."""

import csv
import math

import numpy as np
import pytest

from arqond.model.network import Backbone, Egi, EndNode, Junction, Network, PathEntry, PathModel
from arqond.model.time import DAY_US, to_us
from hardware_stubs.network_file import traits_of
from hardware_stubs.plane import links as playing
from hardware_stubs.plane.fibres import Fibres
from hardware_stubs.plane.links import Links
from hardware_stubs.plane.messages import Arm, Job, Setting, Shot
from hardware_stubs.plane.played_waits import played_wait
from hardware_stubs.plane.streams import count_packets
from tests.support.checkout import ROOT

CASES = list(csv.DictReader((ROOT / "tests/demands/waiting-paths.csv").read_text().splitlines()))
NOISE = 0.0016
"""One standard error of a case, at most."""
PATH = ("a", "west", "jw", "long", "je", "east", "b")
NETWORK = Network(
    egis={"west": Egi("hub-w", 20, 0.97, delay_s=0.01), "east": Egi("hub-e", 20, 1)},
    junctions={
        "jw": Junction(("west",), 0.5, memory_s=0.05, swap_fidelity=0.85),
        "je": Junction(("east",), 0.5, memory_s=5),
    },
    backbones={"long": Backbone(("jw", "je"), 10, 1, delay_s=0.03)},
    end_nodes={"a": EndNode(("west",)), "b": EndNode(("east",))},
)
LINKS = Links((10, 20, 20), 0.05, 0.25, 0.04)


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def outcomes(rng, model, length_s, runs=1, stream=False, pairs=1, window_s=1, measured=None):
    """Attempts on the whole of NETWORK, through the plane."""
    job = Job(demand=1, path=PATH, setup_us=0, minsep_us=0, pairs=pairs, window_us=to_us(window_s))
    shots = tuple(Shot(0, n, n * to_us(length_s), (n + 1) * to_us(length_s)) for n in range(runs))
    traits = {name: traits_of(NETWORK, name) for name in PATH}
    fibres = Fibres(rng, traits, measured, path_model=model)
    setting = Setting(job=job, neighbours=("west",), shots=shots, stream=stream)
    fibres.arm(Arm(component="a", armed_us=0, traits=traits["a"], settings=(setting,)))
    return [each.outcome for each in fibres.settle(shots[-1].end_us)["b"]]


def test_the_pairs_agree_with_the_monte_carlo_cases(rng):
    runs, times, scores = 4000, {}, []
    for case in CASES:
        rates, *rest = list(case.values())[:4]
        links = Links(tuple(map(float, rates.split())), *map(float, rest))
        if links not in times:
            # Many more pairs than the longest attempt makes.
            times[links] = links.gaps(rng, 32 * runs).reshape(32, runs).cumsum(0) * links.mean_gap_s
        pairs, chance = int(case["pairs"]), float(case["probability"])
        ends = times[links][pairs - 1 :]
        close = ends - times[links][: len(ends)] <= float(case["window_s"])
        share = (close & (ends <= float(case["generation_s"]))).any(axis=0).mean()
        scores.append((share - chance) / math.sqrt(chance * (1 - chance) / runs + NOISE**2))
    assert np.abs(scores).max() < 4
    assert np.mean(np.square(scores)) < 2


@pytest.mark.parametrize(("pairs", "window_s", "length_s"), [(1, 1, 0.3), (2, 0.6, 3)])
def test_single_attempts_have_the_least_memory_and_the_summed_delay(rng, pairs, window_s, length_s):
    times = LINKS.gaps(rng, 200_000).reshape(20, -1).cumsum(0) * LINKS.mean_gap_s
    ends = times[pairs - 1 :]
    chance = ((ends - times[: len(ends)] <= window_s) & (ends <= length_s)).any(axis=0).mean()
    drawn = outcomes(rng, PathModel.WAITING, length_s, 500, pairs=pairs, window_s=window_s)
    assert np.mean([each.packets for each in drawn]) == pytest.approx(chance, abs=0.08)


@pytest.mark.parametrize(
    ("model", "measured_hz", "rate_hz"),
    [("waiting", None, None), ("buffered", None, 2.5), ("waiting", 40, 40)],
)
def test_a_stream_has_its_models_rate_and_the_swaps_fidelity(rng, model, measured_hz, rate_hz):
    measured = {PATH: PathEntry(PATH, measured_hz)}
    (outcome,) = outcomes(rng, PathModel(model), 1e7, stream=True, measured=measured)
    assert outcome.packets == pytest.approx(1e7 * (rate_hz or 1 / LINKS.mean_gap_s), rel=0.002)
    assert outcome.fidelity == pytest.approx((1 + 3 * 0.96 * 0.8) / 4)


def two_links_s(first_hz, second_hz, memory_s):
    """One link gets a pair, and the other follows in time or both are empty again."""
    both_hz, waited_s, success = first_hz + second_hz, 0, 0
    for holds_hz, tries_hz in ((first_hz, second_hz), (second_hz, first_hz)):
        follows = -math.expm1(-tries_hz * memory_s) * holds_hz / both_hz
        waited_s, success = waited_s + follows / tries_hz, success + follows
    return (1 / both_hz + waited_s) / success


@pytest.mark.parametrize(
    ("rates_hz", "memory_s"),
    [
        ((400, 400), math.inf),
        ((100, 400), 0.002),
        ((1e4, 1e4), 1e-5),
        ((1e4, 1e4), 1e-6),
        ((1e4, 1e4), 1e-12),
        ((1e-3, 1e9), 1e-9),
        ((1e-3, 1e9), 1e-3),
    ],
)
def test_two_links_take_the_exact_time_however_many_pairs_are_dropped(rng, rates_hz, memory_s):
    links = Links(rates_hz, memory_s, 0.01, 0)
    assert links.mean_gap_s == pytest.approx(100 * two_links_s(*rates_hz, memory_s), rel=0.01)
    gaps = links.gaps(rng, 10_000)
    assert (gaps.mean(), gaps.var()) == pytest.approx((1, links.gap_variance), rel=0.12)
    assert gaps.mean() == pytest.approx(1, rel=0.04)


def test_a_round_that_is_cut_short_is_as_long_as_one_played_to_its_end(rng):
    rates_hz = (0.4, 0.4, 1, 1, 8)
    each = playing._round(rates_hz, 1)
    whole = playing._play(rng, rates_hz, 1, playing._first_pairs(rng, rates_hz, 40_000), math.inf)
    assert each.tail
    assert each.mean == pytest.approx(whole.mean(), rel=0.02)
    assert each.variance == pytest.approx(whole.var(), rel=0.06)


@pytest.mark.parametrize(("pairs", "window"), [(2, 0.3), (2, 50), (4, 1), (6, 5), (20, 14)])
def test_the_wait_for_a_packet_is_that_of_pairs_played_one_by_one(rng, pairs, window):
    links = Links((400, 400), math.inf, 0.8, 1e-4)
    times, ends, unused = links.gaps(rng, 400_000).cumsum(), [], 0
    for first in np.flatnonzero(times[pairs - 1 :] - times[: 1 - pairs] <= window).tolist():
        if first >= unused:
            unused = first + pairs
            ends.append(times[unused - 1])
    waits, wait = np.diff(ends), played_wait(links, pairs, window)
    error = 0.005 + 4 / math.sqrt(len(waits))
    assert wait.mean == pytest.approx(waits.mean(), rel=error)
    assert wait.variance == pytest.approx(waits.var(), rel=3 * error)


def test_a_stream_is_the_same_in_aggregate_and_pair_by_pair(rng, monkeypatch):
    stream = 1000, to_us(0.3), 2, 1000, 2000, Links((400, 400, 400), math.inf, 1, 0)
    one_by_one = [count_packets(rng, *stream) for _ in range(1000)]
    monkeypatch.setattr("hardware_stubs.plane.streams.MOST_PAIRS_DRAWN", 0)
    in_aggregate = [count_packets(rng, *stream) for _ in range(1000)]
    assert np.mean(in_aggregate) == pytest.approx(np.mean(one_by_one), rel=0.015)
    assert np.var(in_aggregate) == pytest.approx(np.var(one_by_one), rel=0.25)


@pytest.mark.parametrize(
    ("links", "pairs", "packets"),
    [
        (Links((1e9, 1e9), math.inf, 1, 0), 1, 86_400 / 1.5e-9),
        (Links((1e12,), math.inf, 1, 1), 2, 0),
        (Links((1e4,) * 6, 1e-12, 1e-6, 0), 1, 0),
    ],
)
def test_a_day_on_an_extreme_path_is_one_draw(rng, links, pairs, packets):
    drawn = count_packets(rng, 1 / links.mean_gap_s, DAY_US, pairs, 1, 0, links)
    assert drawn == pytest.approx(packets, rel=0.01)
