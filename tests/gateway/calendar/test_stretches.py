"""A booking holds room only in the intervals in which it is served."""

from itertools import pairwise

import pytest

from arqond.model.network import Group
from arqond.model.settings import PolicyName
from tests.support.core import Wire, assert_served_as_agreed, at, refusal

DAY = 86_400


def test_bookings_that_never_overlap_are_all_accepted_and_leave_today_free():
    wire = Wire()
    booked = [wire.book(day * DAY, day * DAY + 20) for day in (3, 1, 89, 2)]
    today = wire.book(3, 13)
    assert {each["status"] for each in (*booked, today)} == {"accepted"}
    assert wire.book(DAY, DAY + 20, source="a3")["status"] == "rejected"
    wire.advance(11, step_s=1)
    assert_served_as_agreed(wire, today)
    wire.leap_to(DAY - 3)
    wire.advance(4, step_s=1)
    assert_served_as_agreed(wire, booked[1])


def test_a_demand_waits_its_turn_behind_another():
    wire = Wire()
    first = wire.book(3, 13)
    second = wire.book(3, 23, source="a3", instances=1700)
    assert second["agreement"]["first_interval"] == first["agreement"]["last_interval"] + 1
    wire.advance(21, step_s=1)
    for each in first, second:
        assert_served_as_agreed(wire, each)
        assert wire.shown(each)["agreement"]["revision"] == 1


def test_a_long_run_steps_around_a_booking_and_may_have_bonus_attempts_meanwhile():
    wire = Wire(bonus=True)
    booking, run = wire.book(10, 15), wire.book(3, 23, source="a3", instances=1900)
    agreement = run["agreement"]
    assert (agreement["pauses"], agreement["served_intervals"]) == ([[1010, 1014]], 15)
    assert not agreement["pauses_truncated"]
    wire.advance(22, step_s=1)
    for each in booking, run:
        assert_served_as_agreed(wire, each)
    assert wire.seconds_with("west", run, bonus=True) == list(range(3, 23))
    assert wire.seconds_with("west", booking) == list(range(10, 15))
    assert all(one[1] <= other[0] for one, other in pairwise(wire.runs("west", None)))


def test_a_demand_that_fits_its_whole_window_does_not_pause():
    wire = Wire()
    wire.book(10, 15)
    agreement = wire.book(3, 23, source="a3", instances=100)["agreement"]
    assert (agreement["pauses"], agreement["served_intervals"]) == ([], 20)


def test_direct_does_not_pause_for_another_demand():
    wire = Wire(policy=PolicyName.DIRECT)
    assert wire.book(10, 20)["status"] == "accepted"
    assert wire.book(3, 33, source="a3")["status"] == "rejected"


def test_a_rejection_says_when_and_offers_a_start_that_is_accepted():
    wire = Wire()
    wire.book(10, 30), wire.book(30, 50)
    reason = wire.book(20, 40, source="a3")["reason"]
    assert (reason["code"], reason["bottleneck"]) == ("no_capacity", "west")
    assert (reason["full_from_us"], reason["full_until_us"]) == (at(20), at(40))
    assert (reason["earliest_start_us"], reason["earliest_expiry_us"]) == (at(50), at(70))
    assert "00:17:00" in reason["message"]
    assert wire.book(50, 70, source="a3")["status"] == "accepted"


def test_only_an_operator_learns_who_is_in_the_way(wire):
    holder = wire.book(10, 40)
    rejected = wire.book(10, 40, source="a3")
    assert wire.shown(rejected)["reason"]["in_the_way"] == [holder["id"]]
    terms = wire.window(10, 40, source="a3")
    assert wire.call("op", "quote", demand=terms)["reason"]["in_the_way"] == [holder["id"]]
    small = wire.book(10, 40, source="a3", instances=1)
    reasons = [
        rejected["reason"],
        rejected["history"][-1]["reason"],
        wire.pushes("a3", "demand")[0]["reason"],
        wire.call("a3", "list_demands", include_ended=True)["demands"][0]["reason"],
        wire.call("a3", "quote", demand=terms)["reason"],
        refusal(wire, "a3", "amend", demand=small["id"], instances=3300).reason,
    ]
    assert [(each["code"], each["in_the_way"]) for each in reasons] == [("no_capacity", [])] * 6


def test_a_start_after_the_expiry_is_named_and_one_just_past_is_legal(wire):
    reason = wire.book(50, 40, instances=1)["reason"]
    assert reason["code"] == "start_too_late" and "not before the expiry" in reason["message"]
    assert wire.book(-1, 20, instances=1)["status"] == "accepted"


def test_a_group_has_its_share_of_each_resource_in_each_interval(wire):
    wire.load_network(groups={"optics": Group(("a1", "a3"), max_share=0.4)})
    assert wire.book(10, 40, instances=1500)["status"] == "accepted"
    reason = wire.book(10, 40, source="a3", instances=1500)["reason"]
    assert reason["code"] == "share_exceeded" and "optics" in reason["message"]
    # A demand belongs to the group of its source.
    assert wire.book(10, 40, "a3", source="a2", instances=1500)["status"] == "accepted"
    if wire.settings.policy is PolicyName.PACKED:
        assert wire.book(40, 70, source="a3", instances=1500)["status"] == "accepted"


def test_groups_share_bonus_time_by_weight_however_many_demands_they_have():
    wire = Wire(bonus=True)
    weights = {"optics": ("a1", 3), "ions": ("a3", 1)}
    wire.load_network(
        groups={name: Group((n,), bonus_weight=w) for name, (n, w) in weights.items()}
    )
    heavy, *light = (
        wire.book(3, 1003, source=each, instances=10**4) for each in ("a1", "a3", "a3")
    )
    wire.advance(6, step_s=1)
    heavy_us, *light_us = (
        sum(end - start for start, end in wire.runs("west", each, bonus=True))
        for each in (heavy, *light)
    )
    assert heavy_us / sum(light_us) == pytest.approx(3, rel=0.15)
