"""The search for a run stops early. It must find what a search of every run finds."""

import math

import numpy as np
import pytest

from arqond.demands.yields import evidence
from arqond.demands.yields.evidence import Evidence, Yield, surprise


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize("chance", [0.02, 0.5, 0.8])
def test_no_run_is_overlooked(monkeypatch, sign, chance):
    monkeypatch.setattr(evidence, "FALSE_ALARM", 1e-3)
    monkeypatch.setattr(evidence, "RUNS_TESTED", 10**6)
    random, test, runs, alarms = np.random.default_rng(0), Evidence(sign), np.empty((0, 3)), 0
    for trials in random.integers(1, 200, 600).tolist():
        bound = trials * chance
        true_chance = chance + sign * 0.03 * math.sqrt(chance * (1 - chance))
        latest = Yield(int(random.binomial(trials, true_chance)), bound, trials, bound)
        runs = np.vstack([runs, np.zeros(3)]) + latest[:3]
        is_suspect = sign * (runs[0, 0] - runs[0, 1]) > 0
        surprises = [surprise(*run) * (sign * (run[0] - run[1]) > 0) for run in runs]
        found = test.add(latest)
        assert bool(found) == (is_suspect and max(surprises) > -math.log(1e-3))
        if found:
            assert found[:3] == pytest.approx(runs[np.argmax(surprises)])
            alarms += 1
        if found or not is_suspect:
            runs = runs[:0]
    assert alarms
