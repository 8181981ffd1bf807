import csv
import math

import numpy as np
import pytest

from arqond.model.time import to_us
from hardware_stubs.plane.fibres import Fibres
from hardware_stubs.plane.messages import Arm, Job, Setting, Shot, Traits
from hardware_stubs.plane.physics import count_pairs, holds_packet, swapped_fidelity
from tests.support.checkout import SHARED

CASES = SHARED / "cases" / "packet-probability.csv"
SETUP_US = 20_000


def success_share(rng, traits, pairs, window_s, generation_s, runs):
    """Runs attempts through the whole plane, on the path that `traits` spells out."""
    path = tuple(traits)
    job = Job(
        demand=1, path=path, setup_us=SETUP_US, minsep_us=0, pairs=pairs, window_us=to_us(window_s)
    )
    length_us = SETUP_US + to_us(generation_s)
    shots = tuple(Shot(0, n, n * length_us, (n + 1) * length_us) for n in range(runs))
    fibres = Fibres(rng)
    for at, name in enumerate(path):
        neighbours = path[max(at - 1, 0) : at] + path[at + 1 : at + 2]
        setting = Setting.model_construct(job=job, neighbours=neighbours, shots=shots)
        fibres.arm(Arm(component=name, armed_us=0, traits=traits[name], settings=(setting,)))
    heralds = fibres.settle(runs * length_us)
    assert heralds[path[0]] == heralds[path[-1]]
    assert fibres.counts.attempts == runs
    return sum(each.outcome.packets for each in heralds[path[0]]) / runs


def over_a_junction(rate_hz):
    """The slower link, thinned by the swap, gives `rate_hz`."""
    return {
        "a": Traits(),
        "slow": Traits(rate_hz=rate_hz / 0.8),
        "junction": Traits(swap_success=0.8),
        "fast": Traits(rate_hz=rate_hz * 3),
        "b": Traits(),
    }


def deviation(share, probability, runs):
    return (share - probability) / math.sqrt(probability * (1 - probability) / runs)


@pytest.mark.skipif(not CASES.exists(), reason="the Monte Carlo cases are not here")
def test_success_rates_agree_with_the_monte_carlo_cases():
    rng, runs, scores = np.random.default_rng(1), 1500, []
    for row in csv.DictReader(CASES.read_text().splitlines()):
        probability = float(row["probability"])
        generation_us = to_us(float(row["generation_s"]))
        shape = generation_us, int(row["pairs"]), to_us(float(row["window_s"]))
        made = (count_pairs(rng, float(row["rate_hz"]), generation_us) for _ in range(runs))
        share = sum(holds_packet(rng, each, *shape) for each in made) / runs
        # One run either way keeps the test fair where the count is far from normal.
        assert abs(deviation(share, probability, runs)) < 4.5 or abs(share - probability) < 2 / runs
        scores.append(deviation(share, probability, runs))
    # Together the rows show a bias of a tenth of what one row can.
    assert abs(sum(scores)) / math.sqrt(len(scores)) < 3.5
    assert np.var(scores) < 1.5


@pytest.mark.parametrize(
    ("pairs", "window_s", "probability"),
    [(1, 0.01, 1 - math.exp(-2)), (3, 1.0, 1 - 5 * math.exp(-2))],
)
def test_success_rates_agree_with_the_exact_cases(pairs, window_s, probability):
    share = success_share(np.random.default_rng(2), over_a_junction(2), pairs, window_s, 1, 5000)
    assert abs(deviation(share, probability, 5000)) < 4


def test_a_set_up_longer_than_scheduled_eats_generation_time():
    traits = {"a": Traits(), "egi": Traits(rate_hz=2, setup_us=SETUP_US + 500_000), "b": Traits()}
    share = success_share(np.random.default_rng(3), traits, 1, 1, 1, 5000)
    assert abs(deviation(share, 1 - math.exp(-1), 5000)) < 4


def test_a_very_fast_link_needs_no_draw_of_each_pair():
    traits = {"a": Traits(), "egi": Traits(rate_hz=1e12), "b": Traits()}
    assert success_share(np.random.default_rng(4), traits, 10, 0.1, 1, 100) == 1


def test_fidelity_falls_with_each_link():
    assert swapped_fidelity([0.97, 1.0]) == pytest.approx(0.97)
    assert swapped_fidelity([0.85, 0.85]) == pytest.approx(0.73)
