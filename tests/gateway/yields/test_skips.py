"""Attempts that nobody ran are told of as such, and say nothing about the path."""

import pytest

from arqond.controller.events import AttemptsSkipped
from tests.support.core import refusal
from tests.support.lab import Lab

TERMS = {"instances": 1500, "expiry_s": 40, "minsep_us": 0}


def most(places):
    return places % 4 != 0


def others(places):
    return places % 4 != 1


@pytest.mark.parametrize(
    "takes",
    [{"a2": most}, {"west": most}, {"a1": most, "a2": others}, {"a1": most, "west": others}],
    ids=" and ".join,
)
def test_skipped_attempts_are_told_and_do_not_count_against_the_path(takes):
    lab = Lab()
    lab.takes, demand = takes, lab.ask_for(**TERMS)
    lab.run(6)
    reason = lab.shown(demand)["reason"]
    assert reason["code"] == "attempts_skipped"
    assert reason["component"] in takes
    lab.takes = {}
    lab.run(35)
    assert lab.shown(demand)["status"] == "satisfied"
    assert "low_yield" not in lab.codes(demand)
    assert {each.by for each in lab.of_kind(AttemptsSkipped)} == set(takes)


def test_a_hub_that_cannot_keep_up_is_told_of_without_any_report():
    lab = Lab()
    lab.takes, lab.released = {"west": lambda at: at < 3}, {"a1", "a2"}
    demand = lab.ask_for(**TERMS)
    lab.run(41)
    assert lab.told(demand)[0] == ("accepted", "attempts_skipped")
    shown = lab.shown(demand)
    assert (shown["status"], shown["reason"]["cause"]) == ("expired", "attempts_skipped")
    assert lab.rate_hz() == 400


def test_a_slow_path_is_found_behind_a_few_skips():
    lab = Lab()
    lab.speed, lab.takes = 0.5, {"west": lambda at: at > 0}
    demand = lab.ask_for(**TERMS)
    lab.run(15)
    assert "low_yield" in lab.codes(demand)


def test_skipped_bonus_attempts_alone_change_nothing():
    lab = Lab(bonus=True)
    lab.takes = {"west": most}
    demand = lab.ask_for(**TERMS)
    lab.run(41)
    assert lab.told(demand) == [("satisfied", None)]
    assert lab.explain(demand)["revisions"][0]["skipped"]["west"] > 100


def test_skips_that_bonus_time_covers_only_one_by_one_are_told_in_time():
    lab = Lab(bonus=True)
    lab.takes = {"a1": lambda at: at % 3 != 0, "a2": lambda at: at % 3 != 1}
    lab.takes["west"] = lambda at: at % 3 != 2
    demand = lab.ask_for(**TERMS)
    lab.run(15)
    assert lab.codes(demand)[0] == "attempts_skipped"
    lab.run(26)
    reason = lab.shown(demand)["reason"]
    assert (reason["cause"] or reason["code"], lab.rate_hz()) == ("attempts_skipped", 400)
    assert "at most" in reason["message"]


def test_several_that_skip_the_same_bonus_attempts_change_nothing():
    lab = Lab(bonus=True)
    lab.takes = dict.fromkeys(["a1", "a2", "west"], lambda at: at % 2 == 0)
    demand = lab.ask_for(**TERMS)
    lab.run(7)
    assert lab.explain(demand)["cause"] is None
    lab.run(34)
    assert lab.told(demand) == [("satisfied", None)]


def test_skips_that_are_told_again_after_a_restart_count_once(tmp_path):
    lab = Lab()
    demand = lab.ask_for(**TERMS)
    lab.run(8)
    skip = {"component": "west", "demand": demand["id"], "interval": 1008, "attempts": 30}
    lab.call("hub-w", "heartbeat", skipped=[skip | {"generation_us": 1000}])
    lab.start_again(tmp_path)
    lab.call("hub-w", "heartbeat", skipped=[skip | {"generation_us": 1000}])
    assert lab.explain(demand)["revisions"][0]["skipped"] == {"west": 30}


def test_time_is_not_judged_before_its_components_have_told_of_their_skips():
    lab = Lab()
    demand = lab.ask_for(**TERMS)
    lab.run(3)
    stuck_us, beat = lab.now_us, lab.beat
    lab.speed, lab.silent = 1e-9, {"hub-w"}
    lab.beat = lambda: (beat(), lab.call("hub-w", "heartbeat", through_us=stuck_us))
    lab.run(5)
    assert not lab.told(demand)
    skips = [
        {"component": "west", "demand": demand["id"], "interval": stuck_us // 10**6 + k}
        | {"attempts": 10**6, "generation_us": 10**6}
        for k in range(5)
    ]
    for _ in range(2):
        lab.call("hub-w", "heartbeat", skipped=skips)
    assert lab.codes(demand) == ["attempts_skipped"]
    allocation = lab.explain(demand)["revisions"][0]["attempts_promised"] // 6
    assert sum(each.count for each in lab.of_kind(AttemptsSkipped)) == 5 * allocation


def test_a_component_speaks_only_for_itself_and_its_own_demands():
    lab = Lab()
    demand = lab.ask_for(**TERMS)
    lab.run(4)
    skip = {"demand": demand["id"], "interval": 1003, "attempts": 50, "generation_us": 10**6}
    assert (
        refusal(lab, "hub-e", "heartbeat", skipped=[skip | {"component": "west"}]).code
        == "forbidden"
    )
    lab.call("hub-e", "heartbeat", skipped=[skip | {"component": "east"}])
    assert not lab.told(demand)


@pytest.mark.parametrize(("idler", "status"), [("west", "expired"), ("a2", "satisfied")])
def test_a_share_is_breached_by_a_component_that_skips_but_is_its_ends_to_waste(idler, status):
    lab = Lab()
    demand = lab.ask_for(instances=None, share=0.5, expiry_s=12)
    lab.run(5)
    lab.takes = {idler: lambda at: at < 0}
    lab.run(8)
    assert lab.shown(demand)["status"] == status
