import os
from collections import Counter

import pytest

from arqond.controller.admission.queue import AdmissionQueue
from tests.support.machine import Machine

SEEDS = int(os.environ.get("ARQOND_MACHINE_SEEDS", "8"))
STEPS = 200


def test_every_promise_is_kept_or_its_breach_is_told(tmp_path):
    seen = Counter()
    for seed in range(SEEDS):
        print("seed", seed)
        seen += Machine(seed, tmp_path / str(seed)).run(STEPS)
    assert seen["kept"] > 100
    assert {
        ("accepted", "interval_lost"),
        ("accepted", "component_returned"),
        ("accepted", "capabilities_changed"),
        ("accepted", "breached"),
        ("suspended", "component_down"),
        ("cancelled", "cannot_resize"),
        ("rejected", "no_capacity"),
        ("satisfied", None),
    } <= set(seen)


def test_the_machine_notices_a_breach_that_is_not_told(tmp_path, monkeypatch):
    monkeypatch.setattr(AdmissionQueue, "mark_broken", lambda *_: None)
    with pytest.raises(AssertionError):
        Machine(0, tmp_path).run(STEPS)
