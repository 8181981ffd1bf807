"""No accepted demand misses without a metric, an alert and a line in the log."""

from dataclasses import replace
from itertools import product

import pytest
import yaml
from structlog.testing import capture_logs

from arqond.controller.events import AttemptsSkipped, DemandChanged, YieldJudged
from arqond.daemon import logs
from arqond.daemon.metrics.counters import Metrics
from arqond.daemon.metrics.misses import REASONS
from arqond.demands.record import Change
from arqond.model.demand import Status
from arqond.model.reason import Code, Reason
from tests.operations.tools import needs, run
from tests.support.checkout import ETC, manual
from tests.support.core import Core

NO_MISS = (Status.ACCEPTED, Status.SUSPENDED, Status.SATISFIED, Status.TERMINATED)
NEVER_ACCEPTED = (Status.QUEUED, Status.REGISTERED, Status.REJECTED, Status.FAILED)


def series(metrics, name):
    samples = (sample for family in metrics.registry.collect() for sample in family.samples)
    return {tuple(s.labels.values()): s.value for s in samples if s.name == f"arqond_{name}_total"}


def change(record, status, reason=None):
    history = (*record.history, Change(0, status, reason=reason))
    return DemandChanged(replace(record, history=history), Status.ACCEPTED)


def counted(events, name):
    metrics = Metrics()
    before = series(metrics, name)
    for event in events:
        metrics.count(event, 0)
    after = series(metrics, name)
    assert before == dict.fromkeys(after, 0)
    return {labels: count for labels, count in after.items() if count}


@pytest.fixture(scope="module")
def record():
    return Core().submit()


@pytest.fixture(scope="module")
def every_miss(record):
    """With any code at all, so that a new status, reason or cause is covered too."""
    reasons = [None, *(Reason(a, "", cause=b) for a, b in product(Code, [None, *Code]))]
    return [
        change(record, status, reason)
        for status, reason in product(set(Status) - {*NO_MISS, *NEVER_ACCEPTED}, reasons)
    ]


def test_every_miss_counts_once_in_a_series_that_began_at_zero(every_miss):
    counts = counted(every_miss, "demands_missed")
    assert sum(counts.values()) == len(every_miss)
    assert counts.keys() == series(Metrics(), "demands_missed").keys()


def test_no_other_change_counts_as_a_miss(record):
    changes = [change(record, each) for each in NO_MISS]
    assert counted(changes, "demands_missed") == {}


@needs("promtool")
def test_every_miss_raises_an_alert_with_its_reason_and_cause(every_miss, tmp_path):
    labels = [
        '{{status="{}",reason="{}",cause="{}"}}'.format(*each)
        for each in counted(every_miss, "demands_missed")
    ]
    firing = 'count by (status, reason, cause) (ALERTS{alertstate="firing",cause!=""})'
    case = {
        "interval": "1m",
        "input_series": [
            {"series": f"arqond_demands_missed_total{each}", "values": "0 0 1"} for each in labels
        ],
        "promql_expr_test": [
            {"expr": firing, "eval_time": "1m"},
            {
                "expr": firing,
                "eval_time": "2m",
                "exp_samples": [{"labels": each, "value": 1} for each in labels],
            },
        ],
    }
    cases = {"rule_files": [str(ETC / "prometheus/arqond.rules.yml")], "tests": [case]}
    (tmp_path / "cases.yml").write_text(yaml.safe_dump(cases))
    run("promtool", "test", "rules", tmp_path / "cases.yml")


def test_the_page_of_metrics_explains_every_reason():
    rows = manual("metrics.md").splitlines()
    for status, reasons in REASONS.items():
        cells = "".join(row.split("|")[2] for row in rows if row.startswith(f"| `{status}` |"))
        assert set(cells.replace(",", "").replace("`", "").split()) == set(reasons)


@pytest.mark.parametrize("grace_s", [2, 3600])
def test_the_cause_of_a_real_cancellation_is_kept(grace_s):
    core = Core(suspension_grace_us=grace_s * 10**6)
    core.submit(expiry_s=10)
    core.set_fault("west", "unplugged")
    core.advance(12, step_s=1)
    reason = "grace_expired" if grace_s == 2 else "cannot_resize"
    found = counted(core.of_kind(DemandChanged), "demands_missed")
    assert found == {("cancelled", reason, "component_down"): 1}


def test_skips_are_counted_by_the_kind_of_peer_and_not_by_its_name():
    skips = [AttemptsSkipped("west", False, 7), AttemptsSkipped("a1", True, 2)] * 2
    assert counted(skips, "attempts_skipped") == {("component",): 14, ("end_node",): 4}


@pytest.mark.parametrize("code", [Code.LOW_YIELD, Code.ATTEMPTS_SKIPPED])
def test_a_revision_for_yield_or_skips_is_counted(record, code):
    revised = change(record, Status.ACCEPTED, Reason(code, ""))
    found = counted([revised], "demand_changes")
    assert found == {("accepted", code): 1}


@pytest.fixture
def lines():
    with capture_logs() as lines:
        yield lines


def test_a_flood_of_skips_is_one_line_a_minute_and_none_is_lost(lines):
    skips = logs.SkipLog()
    for second in range(200):
        if second < 100:
            for number in range(50):
                skips.add(AttemptsSkipped(f"node-{number}", True, 1 + (number == 49)))
        skips.write_if_due(second)
    assert [line["attempts"] for line in lines] == [51, 60 * 51, 39 * 51]
    assert (len(lines[0]["by"]), lines[0]["by"]["node-49"]) == (20, 2)


def test_skips_yields_and_misses_are_logged(lines, record, monkeypatch):
    monkeypatch.setattr(logs, "_skips", logs.SkipLog())
    reason = Reason(Code.BREACHED, "", cause=Code.LOW_YIELD, packets_reported=0)
    for event in (
        AttemptsSkipped("west", False, 7),
        YieldJudged(("a1", "west", "a2"), 100, 50),
        YieldJudged(("a1", "west", "a2"), 50, 100),
        change(record, Status.EXPIRED, reason),
    ):
        logs.log_event(event)
    assert [(line["log_level"], line["event"]) for line in lines] == [
        ("warning", "attempts skipped"),
        ("warning", "path yields too little"),
        ("info", "path yields more again"),
        ("warning", "demand expired"),
    ]
    assert (lines[-1]["cause_code"], lines[-1]["packets_reported"]) == ("low_yield", 0)
