import os
from collections import Counter

import pytest
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis.stateful import run_state_machine_as_test

from arqond.controller.group_commit import GroupCommit
from arqond.distribution.manager import ScheduleManager
from tests.support.machine import Machine

SETTINGS = settings(
    max_examples=int(os.environ.get("ARQOND_MACHINE_RUNS", "30")),
    stateful_step_count=60,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
    report_multiple_bugs=False,
)
CASES = {
    ("accepted", "interval_lost"),
    ("accepted", "component_returned"),
    ("accepted", "capabilities_changed"),
    ("accepted", "low_yield"),
    ("accepted", "attempts_skipped"),
    ("accepted", "breached"),
    ("suspended", "component_down"),
    ("cancelled", "cannot_resize"),
    ("cancelled", "storage_failed"),
    ("rejected", "no_capacity"),
    ("satisfied", None),
    "kept as booked",
    "kept after a pause",
    "not amended",
    "maintenance removed",
    "safe again",
    "revised in breach",
    "long calibration",
    ("clear for", "a rule"),
    ("accepted", "amended"),
    ("accepted", "at_risk"),
    ("accepted", "maintenance"),
    ("accepted", "preempted"),
    ("cancelled", "maintenance"),
    ("cancelled", "preempted"),
    "kept a stream",
    "kept a share",
    "kept on another channel",
    "side by side",
    ("failed", "peer_lacks_feature"),
    ("suspended", "peer_lacks_feature"),
}


def test_every_promise_is_kept_or_its_breach_is_told():
    """Each run leaves out some steps at random, so it can take more batches to meet every case."""
    seen = Counter()
    for batch in range(5):
        run_state_machine_as_test(seed(batch)(lambda: Machine(seen)), settings=SETTINGS)
        if not (unmet := CASES - set(+seen)):
            break
    assert not unmet
    assert seen["kept"] > 100


@pytest.mark.parametrize(
    ("owner", "method", "sabotage"),
    [
        (ScheduleManager, "why_unserved", lambda *_: None),
        (GroupCommit, "release", lambda _, messages: messages),
    ],
    ids=["a breach is not told", "messages do not wait for the disk"],
)
def test_the_machine_notices_when(monkeypatch, owner, method, sabotage):
    monkeypatch.setattr(owner, method, sabotage)
    with pytest.raises(AssertionError):
        run_state_machine_as_test(Machine, settings=settings(SETTINGS, phases=[Phase.generate]))
