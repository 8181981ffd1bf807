"""How an explanation is asked for and shown, against a scripted daemon."""

import json
import re

import pytest
from typer.testing import CliRunner

from agents import BadArgument, blocking
from agents.ctl.main import app
from agents.display.values import local_time
from arqond.model.features import YIELD
from tests.support.scripted_daemon import demand

HOUR_US = 3_600_000_000
FIRST = {
    "revision": 0,
    "reason": None,
    "path": ["alice", "egi", "bob"],
    "attempts_promised": 1200,
    "attempts_scheduled": 1500,
    "attempts_run": None,
    "packets_expected": 612.4,
    "packets_reported": 312,
    "skipped": {"egi": 40},
    "outages": [{"from_us": HOUR_US, "until_us": None, "component": "egi", "message": "[b]off"}],
}
HUGE = dict.fromkeys(["attempts_promised", "attempts_scheduled", "attempts_run"], 999_999_999)
SECOND = FIRST | HUGE | {"revision": 1, "reason": "low_yield", "skipped": {}, "outages": []}
SECOND |= {
    "path": ["alice", "egi-2", "bob"],
    "packets_expected": 1e15,
    "packets_reported": 10**9 - 1,
}
EXPLAINED = {
    "demand": demand(status="accepted"),
    "sentences": ["It is behind.", "Its path is \x1b[31mslow."],
    "cause": "low_yield",
    "revisions": [FIRST, SECOND],
    "chance": 0.999,
    "chance_without_bonus": 0.4,
    "expected_finish_us": 2 * HOUR_US,
}


@pytest.fixture
def ctl(scripted):
    scripted.features = [YIELD]

    def run(line, exit_code=0, **answers):
        for kind, result in answers.items():
            scripted.answers[kind] = lambda _, fixed=result: fixed
        settings = {"ARQON_ENDPOINT": scripted.endpoint, "ARQON_TIMEOUT": "30s", "ARQON_KEY": ""}
        done = CliRunner().invoke(app, line.split(), env=settings, catch_exceptions=False)
        assert done.exit_code == exit_code, done.output
        return done.output

    return run


def test_sentences_table_events_and_forecast_come_in_order_within_80_columns(ctl):
    shown = ctl("explain 1", explain=EXPLAINED)
    assert max(map(len, shown.splitlines())) <= 80
    assert "\x1b" not in shown
    expected = [
        "It is behind.",
        "0 1,200 1,500 - 612 312 1",
        "1 999,999,999 999,999,999 999,999,999 1e+15 999,999,999 0",
        f"revision 0 since {local_time(HOUR_US)}: [b]off",
        "egi skipped 40 of its attempts",
        "revision 1 low_yield",
        "moved to alice > egi-2 > bob",
        "chance in time >99%, or 40% without bonus time",
        f"expected finish {local_time(2 * HOUR_US)}",
    ]
    lines = [" ".join(line.split()) for line in shown.splitlines()]
    assert [line for line in lines if line in expected] == expected
    assert json.loads(ctl("explain 1 --json"))["revisions"] == [FIRST, SECOND]


@pytest.mark.parametrize(("chance", "shown"), [(1.0, ">99%"), (0.992, ">99%"), (0.0, "<1%")])
def test_a_forecast_is_never_a_certainty(ctl, chance, shown):
    explained = EXPLAINED | {"chance": chance, "chance_without_bonus": chance}
    assert re.findall(r"chance in time +(.*\S)", ctl("explain 1", explain=explained)) == [shown]


def test_a_demand_that_never_ran_has_its_sentences_alone(ctl, scripted):
    bare = {"demand": demand(), "sentences": ["It was rejected."], "cause": None, "revisions": []}
    assert ctl("explain 1", explain=bare) == "It was rejected.\n"
    scripted.features = []
    assert "needs a daemon with the feature 'yield'" in ctl("explain 1", 4)


def test_a_miss_shows_its_cause_and_counts_and_points_to_the_explanation(ctl):
    reason = {"code": "breached", "message": "too few", "cause": "low_yield", "attempts_run": 900}
    reason |= {"attempts_scheduled": 1500, "packets_expected": 612.4, "packets_reported": 312}
    missed = demand(7, status="expired", reason=reason)
    shown = re.sub(" +", " ", ctl("demand 7", get_demand=missed))
    assert "too few (breached: low_yield)" in shown
    assert "1,500 scheduled, 900 run" in shown
    assert "612 packets expected, 312 reported" in shown
    assert "arqonctl explain 7" in shown
    assert "explain" not in ctl("demand 7", get_demand=demand(7, status="satisfied"))
    assert "breached: low_yield" in ctl("demands -a", list_demands={"demands": [missed], "more": 0})


def test_a_program_asks_by_demand_or_by_id(scripted):
    scripted.features = [YIELD]
    scripted.answers |= {"submit": lambda _: demand(), "explain": lambda _: EXPLAINED}
    with blocking.connect(scripted.endpoint, "alice") as node:
        mine = node.submit("bob", instances=5, expiry="1h", min_fidelity=0.8)
        assert mine.explain().cause == node.explain(9).cause == "low_yield"
        with pytest.raises(BadArgument, match=r"^demand: "):
            node.explain("9")
    assert [each["demand"] for each in scripted.of("explain")] == [1, 9]
