import numpy as np
import pytest
from scipy import stats

from arqond.simulation.engine.tally import Totals
from arqond.simulation.sweep.measures import MEASURES, Estimate, allowed_misses, ratio


def totals(**counts):
    return Totals(**dict.fromkeys(Totals.__annotations__, 0) | counts)


@pytest.mark.parametrize("accepted", [0, 1, 5000, 180_662])
@pytest.mark.parametrize("error", [0.5, 0.01, 1e-5])
def test_the_allowed_misses_are_the_binomial_percentile(accepted, error):
    assert allowed_misses(accepted, error) == stats.binom.ppf(0.999, accepted, error)


def test_with_equal_denominators_the_interval_is_students():
    tops = [12, 15, 11, 19, 14]
    low, high = stats.ttest_1samp(np.array(tops) / 4, 0).confidence_interval()
    estimate = ratio(tops, [4] * 5)
    assert (estimate.value, estimate.low, estimate.high) == pytest.approx((3.55, low, high))


def test_the_interval_covers_the_truth_95_times_in_100():
    random, covered = np.random.default_rng(1), 0
    for _ in range(1000):
        bottoms = random.integers(100, 300, 20)
        estimate = ratio(random.binomial(bottoms, random.beta(6, 14, 20)), bottoms)
        covered += estimate.low < 0.3 < estimate.high
    assert 920 < covered < 975


def test_one_run_has_no_interval_and_nothing_has_no_estimate():
    assert ratio([1], [4]) == Estimate(0.25)
    assert MEASURES["share_satisfied"].shown([totals(), totals()]) == "-"


def test_runs_without_a_miss_still_leave_doubt():
    runs = [totals(accepted=500, satisfied=500)] * 2
    assert MEASURES["share_satisfied"].shown(runs) == "1.0000 (0.9963-1.0000)"
    assert MEASURES["share_moved"].shown(runs) == "0.000 (0.000-0.004)"
