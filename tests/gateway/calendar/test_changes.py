"""Amendments, and pre-emption by an operator."""

import pytest

from arqond.model.settings import Trigger
from tests.support.core import Wire, assert_served_as_agreed, at, refusal

AMENDED = ("accepted", "amended")


def amend(wire, demand, by="a1", **terms):
    return wire.call(by, "amend", demand=demand["id"], **terms)


def report(wire, demand, packets):
    for end in "source", "destination":
        wire.call(demand[end], "report", demand=demand["id"], packets=packets)


@pytest.mark.parametrize("by", ["a1", "a2", "op"])
def test_an_amendment_is_a_new_revision_that_keeps_the_packets_so_far(wire, by):
    demand = wire.book(3, 10, instances=100)
    wire.advance(4, step_s=1)
    report(wire, demand, 40)
    new = amend(wire, demand, by, instances=500, expiry_us=at(14))
    assert (new["id"], new["instances"], new["packets"]) == (demand["id"], 500, 40)
    assert (new["agreement"]["revision"], new["agreement"]["instances"]) == (2, 460)
    wire.advance(8, step_s=1)
    assert_served_as_agreed(wire, demand, since=1007)
    report(wire, demand, 499)
    assert wire.told(demand) == [AMENDED]
    report(wire, demand, 500)
    assert wire.shown(demand)["status"] == "satisfied"


def test_a_booking_that_is_moved_gives_up_its_old_time_and_holds_its_new():
    wire = Wire()
    demand = wire.book(100, 120)
    amend(wire, demand, start_us=at(110), expiry_us=at(130))
    assert wire.book(100, 110, source="a3")["status"] == "accepted"
    assert wire.book(120, 130, source="a3")["status"] == "rejected"


def test_an_earlier_expiry_ends_the_demand_then_and_a_later_one_does_not(wire):
    sooner, later = wire.book(3, 30, instances=10), wire.book(3, 6, instances=10)
    amend(wire, sooner, expiry_us=at(6)), amend(wire, later, expiry_us=at(30))
    wire.advance(8, step_s=1)
    assert [wire.shown(each)["status"] for each in (sooner, later)] == ["expired", "accepted"]


@pytest.mark.parametrize(
    ("terms", "code"),
    [
        ({}, "malformed"),
        ({"instances": 3300}, "no_capacity"),
        ({"instances": 5}, "bad_instances"),
        ({"instances": 10**9}, "expiry_too_soon"),
        ({"expiry_us": at(-1)}, "expiry_too_soon"),
        ({"expiry_us": 2**60}, "expiry_too_late"),
        ({"start_us": at(40)}, "start_too_late"),
        ({"instances": 200, "min_fidelity": 0.9}, "malformed"),
    ],
)
def test_an_amendment_that_is_refused_leaves_everything_as_it_was(wire, terms, code):
    wire.book(3, 33, source="a3")
    demand = wire.book(3, 33, instances=100)
    report(wire, demand, 5)
    before = wire.shown(demand)
    assert refusal(wire, "a1", "amend", demand=demand["id"], **terms).code == code
    wire.advance(2, step_s=1)
    assert wire.shown(demand) == before
    assert_served_as_agreed(wire, demand)


def test_only_ones_own_live_demand_can_be_amended(wire):
    demand = wire.book(3, 33)
    for peer in "a3", "hub-w":
        assert refusal(wire, peer, "amend", demand=1, instances=5).code == "unknown_demand"
    wire.call("a1", "terminate", demand=demand["id"])
    assert refusal(wire, "a1", "amend", demand=1, instances=5).code == "cannot_amend"


def test_a_demand_that_waits_for_its_decision_cannot_be_amended():
    wire = Wire(admission=Trigger.INTERVAL)
    demand = wire.ask_for()
    assert refusal(wire, "a1", "amend", demand=demand["id"], instances=5).code == "cannot_amend"


def test_the_reply_waits_for_the_decision_and_for_the_disk(wire):
    demand = wire.book(3, 33)
    wire.admits = wire.writes = False
    request = wire.request("a1", "amend", demand=demand["id"], instances=5)
    wire.admits = True
    wire.settle()
    assert not [each for each in wire.inbox["a1"] if each.get("id") == request]
    wire.writes = True
    wire.finish_write()
    wire.settle()
    assert wire.reply_to("a1", request)["instances"] == 5


def test_a_demand_that_ends_while_its_amendment_is_decided_stays_ended(wire):
    demand = wire.book(3, 33)
    wire.admits = False
    request = wire.request("a1", "amend", demand=demand["id"], instances=3400)
    wire.call("a2", "terminate", demand=demand["id"])
    wire.admits = True
    wire.settle()
    assert [each["code"] for each in wire.inbox["a1"] if each.get("id") == request] == [
        "cannot_amend"
    ]
    assert wire.book(3, 33, source="a3")["status"] == "accepted"


def test_the_original_key_and_terms_still_return_the_demand_after_a_restart(wire, tmp_path):
    terms = wire.window(10, 20, instances=100, session="run-7")
    demand = wire.call("a1", "submit", key="k", demand=terms)
    theirs = {"key": "k", "demand": terms | {"destination": "a1"}}
    assert wire.call("a2", "submit", **theirs)["id"] == demand["id"]
    amend(wire, demand, instances=150), amend(wire, demand, instances=200, start_us=at(4))
    wire.start_again(tmp_path)
    again = wire.call("a1", "submit", key="k", demand=terms)
    assert (again["id"], again["instances"]) == (demand["id"], 200)
    assert wire.call("a2", "submit", **theirs)["id"] == demand["id"]
    other = terms | {"instances": 7}
    assert refusal(wire, "a1", "submit", key="k", demand=other).code == "key_conflict"
    conflict = refusal(wire, "a1", "submit", key="new", demand=other)
    assert conflict.code == "session_conflict" and "amend" in conflict.message
    wire.advance(4, step_s=1)
    assert_served_as_agreed(wire, demand)


def outcomes(view):
    return {each["id"]: each["outcome"] for each in view["displaced"]}


def preempt(wire, *window, **terms):
    """It also checks that a quote foretells the outcome, and changes nothing."""
    before = wire.call("op", "list_demands")
    quote = wire.call(
        "op", "quote", demand=wire.window(*window, source="a3", **terms), preempt=True
    )
    assert wire.call("op", "list_demands") == before
    urgent = wire.book(*window, source="a3", by="op", preempt=True, **terms)
    assert (quote["status"], quote["displaced"]) == (urgent["status"], urgent["displaced"])
    return urgent


def test_an_urgent_run_pauses_the_one_demand_that_must_make_way(tmp_path):
    wire = Wire()
    small, large = wire.book(3, 23, instances=50), wire.book(3, 23)
    others = [wire.book(23, 33), wire.book(3, 23, "b2", source="b1")]
    urgent = preempt(wire, 10, 14)
    assert outcomes(urgent) == {large["id"]: "paused"}
    assert wire.shown(urgent, "a3")["displaced"] == []
    assert wire.told(large) == [("accepted", "preempted")]
    assert [wire.told(each) for each in (small, *others)] == [[]] * 3
    assert wire.shown(large)["agreement"]["pauses"] == [[1010, 1013]]
    assert wire.shown(large, "a1")["reason"]["in_the_way"] == []
    wire.start_again(tmp_path)
    assert wire.shown(urgent) == urgent
    wire.advance(21, step_s=1)
    for each in small, large, urgent:
        assert_served_as_agreed(wire, each)


def test_a_demand_is_cancelled_only_if_what_is_left_fits_nowhere(wire):
    small, large = wire.book(3, 33, instances=50), wire.book(3, 33)
    urgent = preempt(wire, 3, 33)
    assert outcomes(urgent) == {large["id"]: "cancelled"}
    assert (wire.told(large), wire.told(small)) == ([("cancelled", "preempted")], [])
    wire.advance(2, step_s=1)
    assert_served_as_agreed(wire, urgent)


@pytest.mark.parametrize(("instances", "status"), [(50, "accepted"), (10**6, "failed")])
def test_no_one_makes_way_needlessly_or_in_vain(wire, instances, status):
    other = wire.book(3, 33)
    urgent = preempt(wire, 3, 33, instances=instances)
    assert (urgent["status"], urgent["displaced"], wire.told(other)) == (status, [], [])


def test_only_an_operator_pre_empts():
    wire = Wire()
    for kind in "submit", "quote":
        request = {"key": "k", "demand": wire.terms(), "preempt": True}
        assert refusal(wire, "a1", kind, **request).code == "forbidden"
    assert wire.call("op", "list_demands", include_ended=True)["demands"] == []
