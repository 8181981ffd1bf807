import math

import numpy as np
import pytest
from scipy import stats

from arqond.demands.yields import evidence
from arqond.demands.yields.evidence import Evidence, Yield, surprise
from arqond.network import drift


def test_it_allows_no_more_false_alarms_than_the_drift_test():
    assert evidence.FALSE_ALARM <= drift.FALSE_ALARM
    assert evidence.RUNS_TESTED <= drift.REPORTS_KEPT


@pytest.mark.parametrize(("trials", "chance"), [(50, 0.99), (1000, 0.6), (10**9, 1e-7)])
def test_surprise_bounds_the_binomial_tail_closely(trials, chance):
    mean = trials * chance
    for packets in np.linspace(0, mean - 1, 9).astype(int):
        exact = -stats.binom.logcdf(packets, trials, chance)
        if math.isfinite(exact):
            assert exact - 5 <= surprise(packets, mean, trials) <= exact + 1e-6


def test_luck_passes_no_more_often_than_allowed(monkeypatch):
    monkeypatch.setattr(evidence, "FALSE_ALARM", 1e-3)
    test, counts = Evidence(-1), np.random.default_rng(0).binomial(20, 0.6, 20_000).tolist()
    alarms = sum(bool(test.add(Yield(count, 12, 20, 12, 0, 12))) for count in counts)
    assert 0 < alarms < 20_000 * 1e-3 * 3


def test_a_trickle_of_packets_adds_up_over_more_reports_than_there_are_runs():
    test, counts = Evidence(-1), np.random.default_rng(0).binomial(1, 0.4, 3000).tolist()
    runs = (test.add(Yield(count, 0.5, 1, 0.5, 0.5 * math.log(100), 0.5)) for count in counts)
    run = next(filter(None, runs))
    assert run.trials > 4 * evidence.RUNS_TESTED
    cautious_hz, hopeful_hz = run.rates_hz()
    assert 55 < cautious_hz < 100 * math.log(0.6) / math.log(0.5) < hopeful_hz < 90
