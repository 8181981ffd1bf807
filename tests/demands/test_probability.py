import csv
from decimal import Decimal, localcontext
from math import factorial
from pathlib import Path

import numpy as np
import pytest

from arqond.demands.probability import PacketOdds
from arqond.model.time import SECOND_US, to_us


def test_it_agrees_with_monte_carlo():
    with Path(__file__).with_name("packet-probability.csv").open() as file:
        rows = [{key: float(cell) for key, cell in row.items()} for row in csv.DictReader(file)]
    assert len(rows) > 100
    for row in rows:
        odds = PacketOdds(int(row["pairs"]), to_us(row["window_s"]), row["rate_hz"])
        error = odds.probability(to_us(row["generation_s"])) - row["probability"]
        between = row["pairs"] > 1 and 1 < row["generation_s"] / row["window_s"] < 2
        assert (-0.04 if between else -0.001) <= error <= 0.001, row


def naus(s, m, windows):
    """The formulas as printed, with enough digits that cancellation does not matter."""
    with localcontext(prec=400):
        m, windows = Decimal(m), Decimal(windows)
        p = [(-m).exp() * m**i / factorial(i) for i in range(2 * s)]

        def f(i):
            return sum(p[: max(i + 1, 0)], Decimal(0))

        q1 = f(s - 1)
        q2 = q1**2 - (s - 1) * p[s] * p[s - 2] - (s - 1 - m) * p[s] * f(s - 3)
        a1 = 2 * p[s] * q1 * ((s - 1) * f(s - 2) - m * f(s - 3))
        a2 = (s - 1) * (s - 2) * f(s - 3) - 2 * (s - 2) * m * f(s - 4) + m**2 * f(s - 5)
        a3 = sum(p[2 * s - i] * f(i - 1) ** 2 for i in range(1, s))
        a4 = sum(p[2 * s - i] * p[i] * ((i - 1) * f(i - 2) - m * f(i - 3)) for i in range(2, s))
        q3 = q1**3 - a1 + p[s] ** 2 / 2 * a2 + a3 - a4
        q = q1 * (q2 / q1) ** (windows - 1) if windows < 2 else q2 * (q3 / q2) ** (windows - 2)
        return float(1 - q)


@pytest.mark.parametrize("pairs", [2, 3, 10, 100])
@pytest.mark.parametrize("fill", [0.002, 0.1, 0.9, 1.1, 2, 12, 500])
def test_it_keeps_its_precision_where_the_formulas_cancel(pairs, fill):
    odds = PacketOdds(pairs, SECOND_US, pairs * fill)
    for windows in (1.5, 2, 1000):
        expected = naus(pairs, pairs * fill, windows)
        assert odds.probability(to_us(windows)) == pytest.approx(expected, rel=1e-10, abs=0)


def test_it_is_never_certain():
    assert PacketOdds(1, SECOND_US, 1e9).probability(SECOND_US) < 1


@pytest.mark.parametrize("pairs", [1, 2, 6])
def test_generation_time_is_the_inverse(pairs):
    odds = PacketOdds(pairs, SECOND_US, 3.0)
    times_us = [1000, 400_000, 1_000_000, 1_500_000, 2_000_000, 3_500_000]
    probabilities = np.array([odds.probability(time_us) for time_us in times_us])
    assert odds.generation_us(probabilities) == pytest.approx(times_us, rel=1e-8)


@pytest.mark.parametrize("pairs", [1, 100])
def test_no_time_is_long_enough_on_a_dead_path(pairs):
    assert PacketOdds(pairs, 1, 0.0).generation_us(np.array([0.5]))[0] == np.inf
