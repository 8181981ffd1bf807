"""Every expiry has its reason and its figures, and `explain` tells the rest."""

import numpy as np
import pytest

from arqond.daemon.metrics.census import take_census
from arqond.demands.yields.account import ACCOUNTS_KEPT
from arqond.model.time import SECOND_US
from tests.support.core import refusal
from tests.support.lab import Lab

TERMS = {"instances": 500, "expiry_s": 20, "minsep_us": 0}


def test_an_expiry_gives_the_figures_that_the_ends_saw():
    lab = Lab(yield_test=False)
    lab.speed, demand = 0.5, lab.ask_for(**TERMS)
    lab.run(21)
    shown, seen = lab.shown(demand), lab.totals[demand["id"], "a1"]
    reason, chance = shown["reason"], shown["agreement"]["success_probability"]
    assert (shown["status"], reason["code"]) == ("expired", "low_yield")
    assert reason["attempts_scheduled"] == reason["attempts_run"] == seen["attempts"]
    assert reason["packets_expected"] == pytest.approx(seen["attempts"] * chance)
    assert reason["packets_reported"] == seen["packets"] < 500
    for figure in seen["attempts"], seen["packets"], round(reason["packets_expected"]):
        assert f"{figure:,} " in reason["message"]
    explained = lab.explain(demand, "a2")
    assert (explained["cause"], explained["chance"]) == ("low_yield", None)
    assert (
        explained["sentences"][0] == f"Demand 1 expired with {seen['packets']} of its 500 packets."
    )


def test_a_miss_within_the_service_error_is_put_down_to_luck():
    lab = Lab(rate_margin=0)
    demands = [lab.ask_for(instances=20, expiry_s=8, service_error=0.5) for _ in range(12)]
    lab.run(9)
    ends = {lab.told(each)[-1] for each in demands}
    assert ends == {("satisfied", None), ("expired", "bad_luck")}


def test_an_outage_that_was_made_good_does_not_turn_bad_luck_into_a_low_yield():
    lab = Lab(rate_margin=0)
    terms = {"expiry_s": 30, "minsep_us": 0, "service_error": 0.49}
    demands = [lab.ask_for(instances=500 + each, **terms) for each in range(5)]
    lab.run(6)
    lab.speed, lab.silent = 1e-9, {"hub-w"}
    lab.run(6)
    lab.speed, lab.silent = 1, set()
    lab.call("hub-w", "register", name="hub-w", role="component", boot="first")
    lab.run(20)
    assert {lab.told(each)[-1][1] for each in demands} - {None} == {"bad_luck"}


def test_a_small_demand_of_which_nothing_was_heard_is_not_put_down_to_luck():
    lab = Lab()
    demand = lab.ask_for(instances=3, expiry_s=8, service_error=0.1)
    lab.advance(10)
    assert lab.told(demand) == [("expired", "unreported")]


def test_reports_after_the_expiry_give_one_set_of_figures():
    lab = Lab()
    lab.lag_s["a2"], demand = 6, lab.ask_for(**TERMS)
    lab.run(28)
    text = " ".join(lab.explain(demand)["sentences"])
    assert text.count("attempts were scheduled") == 1
    assert f"Only {lab.shown(demand)['reason']['packets_reported']} packets had been" in text


def test_attempts_reported_with_no_time_are_counted_and_give_no_false_hope():
    lab = Lab()
    lab.speed, demand = 0.6, lab.ask_for(**TERMS | {"instances": 2400, "expiry_s": 60})
    lab.run(4)
    lab.claims = {end: {"through_us": None} for end in ("a1", "a2")}
    lab.run(26)
    explained = lab.explain(demand)
    assert explained["chance"] < 0.01
    assert explained["revisions"][0]["attempts_run"] == lab.totals[demand["id"], "a1"]["attempts"]


def test_a_share_is_told_why_its_path_is_believed_slower():
    lab = Lab()
    lab.speed, demand = 0.5, lab.ask_for(instances=None, share=0.5, expiry_s=20)
    lab.run(22)
    assert "lower rate" in " ".join(lab.explain(demand)["sentences"])


def test_attempts_that_no_end_reported_are_not_taken_for_none():
    lab = Lab()
    demand = lab.ask_for(**TERMS)
    lab.advance(21)
    reason = lab.shown(demand)["reason"]
    assert (reason["code"], reason["attempts_run"]) == ("unreported", None)
    assert reason["attempts_scheduled"] == len(lab.runs("a1", demand))


def test_each_revision_has_its_row_and_its_outages_also_after_a_restart(tmp_path):
    lab = Lab(bonus=False)
    demand = lab.ask_for(**TERMS | {"expiry_s": 30})
    lab.run(6)
    lab.silent = {"hub-w"}
    lab.run(4)
    lab.silent = set()
    lab.call("hub-w", "register", name="hub-w", role="component", boot="first")
    lab.run(5)
    before = lab.explain(demand)["revisions"]
    lab.start_again(tmp_path)
    assert lab.explain(demand)["revisions"] == before
    lab.run(16)
    explained, seen = lab.explain(demand), lab.totals[demand["id"], "a1"]
    first, second = rows = explained["revisions"]
    assert (first["reason"], second["reason"]) == (None, "component_returned")
    (outage,) = first["outages"]
    assert outage["component"] == "west"
    assert outage["from_us"] < outage["until_us"] == 1010.5 * SECOND_US
    assert sum(row["attempts_run"] for row in rows) == seen["attempts"]
    assert sum(row["packets_reported"] for row in rows) == seen["packets"]
    for row in rows:
        assert row["attempts_run"] <= row["attempts_promised"] == row["attempts_scheduled"]
    assert explained["cause"] is None


def test_old_revisions_are_summed_and_not_lost():
    lab = Lab()
    demand = lab.ask_for(instances=2000, expiry_s=60)
    for more in range(1, 20):
        lab.run(1)
        lab.call("a1", "amend", demand=demand["id"], instances=2000 + more)
    rows = lab.explain(demand)["revisions"]
    assert (len(rows), rows[0]["revision"], rows[-1]["revision"]) == (ACCOUNTS_KEPT, 1, 20)
    begun = [each for each in lab.runs("a1", demand) if each[0] < 20 * SECOND_US]
    assert sum(row["attempts_scheduled"] for row in rows) == len(begun)


@pytest.mark.parametrize("stream", [False, True])
def test_the_chance_is_what_becomes_of_such_demands(stream):
    lab = Lab(rate_margin=0)
    terms = {"instances": 12, "expiry_s": 11, "service_error": 0.5, "stream": stream}
    demands = [lab.ask_for(minsep_us=0, **terms) for _ in range(60)]
    lab.run(7)
    chances = [lab.explain(each)["chance"] for each in demands]
    lab.run(5)
    pairs = np.array(
        [
            (chance, lab.shown(each)["status"] == "satisfied")
            for chance, each in zip(chances, demands, strict=True)
            if chance is not None
        ]
    )
    for half in np.array_split(pairs[pairs[:, 0].argsort()], 2):
        assert half[:, 0].mean() == pytest.approx(half[:, 1].mean(), abs=0.2)
    assert np.ptp(pairs[:, 0]) > 0.5


@pytest.mark.parametrize("bonus", [False, True])
def test_the_expected_time_is_when_it_finishes(bonus):
    lab = Lab(bonus=bonus)
    demand = lab.ask_for(instances=3000, expiry_s=60, minsep_us=0)
    lab.run(6)
    explained = lab.explain(demand)
    lab.run(55)
    assert explained["chance"] > 0.99
    assert "should finish in about" in explained["sentences"][-1]
    ended_us = lab.shown(demand)["history"][-1]["at_us"]
    assert explained["expected_finish_us"] == pytest.approx(ended_us, abs=2 * SECOND_US)


def test_a_live_demand_that_falls_behind_is_given_no_chance():
    lab = Lab()
    lab.speed, lab.released = 0.5, {"a1", "a2"}
    demand = lab.ask_for(**TERMS | {"instances": 1500})
    lab.run(10)
    explained = lab.explain(demand)
    assert explained["chance"] < 0.01
    assert (explained["expected_finish_us"], explained["cause"]) == (None, "unreported")


def test_a_late_fall_in_the_rate_is_not_hidden_by_a_good_start():
    lab = Lab()
    demand = lab.ask_for(instances=40_000, expiry_s=120, minsep_us=0, stream=True)
    lab.run(60)
    lab.speed = 0.2
    lab.run(12)
    explained = lab.explain(demand)
    assert lab.shown(demand)["reason"]["code"] == "breached"
    assert explained["chance"] < 0.01
    assert "by its expiry" not in " ".join(explained["sentences"])


def test_a_booking_whose_path_is_down_has_no_chance_as_things_stand():
    lab = Lab()
    booked = lab.book(100, 110)
    lab.silent = {"hub-w"}
    lab.run(5)
    assert lab.shown(booked)["reason"]["code"] == "at_risk"
    assert lab.explain(booked)["chance"] == 0


def test_a_share_is_not_told_that_a_mended_link_is_still_down():
    lab = Lab()
    share = lab.ask_for(instances=None, share=0.5, expiry_s=40)
    lab.run(5)
    lab.silent = {"hub-w"}
    lab.run(5)
    assert "It now waits because west" in " ".join(lab.explain(share)["sentences"])
    lab.silent = set()
    lab.call("hub-w", "register", name="hub-w", role="component", boot="first")
    lab.run(5)
    text = " ".join(lab.explain(share)["sentences"])
    assert "has lost some of its time" in text and "The trouble is" not in text
    assert take_census(lab.controller.view, lab.now_us).breached == 1


def test_any_demand_can_be_explained_but_only_to_those_it_concerns():
    lab = Lab(bonus=True)
    failed, share = lab.ask_for(pairs=0), lab.ask_for(instances=None, share=0.1)
    booked = lab.book(100, 110)
    lab.run(5)
    assert lab.explain(failed)["cause"] == "bad_pairs"
    assert lab.explain(share)["chance"] is None
    assert 1100 < lab.explain(booked)["expected_finish_us"] / SECOND_US <= 1110
    assert refusal(lab, "a3", "explain", demand=share["id"]).code == "unknown_demand"
