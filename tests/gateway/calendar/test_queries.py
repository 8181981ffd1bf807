"""What is free, who has what, and who used how much."""

from dataclasses import replace
from datetime import timedelta

import pytest

from arqond.controller.usage import day_at
from arqond.model.maintenance import Maintenance
from arqond.model.network import Group
from arqond.model.time import DAY_US, SECOND_US
from tests.support.core import EPOCH_US, TWINS, Wire, at, refusal

LAB = replace(
    TWINS,
    maintenance={"cryostat": Maintenance(("hub-w",), at(50), 10 * SECOND_US, repeat="FREQ=DAILY")},
    groups={"optics": Group(("a1", "a3"))},
)


def period(start_s, end_s):
    return {"from_us": at(start_s), "until_us": at(end_s)}


def seconds(periods):
    return [
        tuple((each[key] - EPOCH_US) // SECOND_US for key in ("from_us", "until_us"))
        for each in periods
    ]


def test_free_shows_the_room_on_a_path_without_naming_anyone():
    wire = Wire(LAB)
    wire.book(10, 30)
    free = wire.call("a3", "free", destination="a2", **period(0, 100))
    assert seconds(free["room"]) == [(3, 10), (10, 30), (30, 50), (50, 60), (60, 100)]
    assert [each["free"] for each in free["room"]] == pytest.approx([1, 0.45, 1, 0, 1], abs=0.01)
    assert [each["bottleneck"] for each in free["room"]] == [None, "west", None, "west", None]
    assert free["room"][3]["maintenance"] == "cryostat"
    assert not free["truncated"] and "a1" not in str(free)


def test_the_windows_that_free_finds_are_accepted():
    wire = Wire(LAB)
    wire.book(10, 30)
    ask = {"destination": "a2", "demand": wire.window(100, 115)}
    windows = seconds(wire.call("a3", "free", **ask, **period(0, 100))["windows"])
    assert len(windows) == 3 and windows[0] == (30, 45)
    assert [wire.book(*each, source="a3")["status"] for each in windows] == ["accepted"] * 3
    none = wire.call("a3", "free", **ask, **period(0, 20))
    assert (none["windows"], none["reason"]["code"]) == ([], "no_capacity")


def test_under_direct_free_finds_no_window_that_would_be_rejected():
    wire = Wire(policy="direct")
    wire.book(10, 30)
    ask = {"destination": "a2", "demand": wire.window(100, 115)}
    found = wire.call("a3", "free", **ask, **period(0, 100))
    assert (found["windows"], found["reason"]["code"]) == ([], "no_capacity")
    assert wire.book(30, 45, source="a3")["status"] == "rejected"


def test_the_calendar_shows_who_has_what_and_when_in_pages():
    wire = Wire(LAB)
    wire.book(10, 20, session="bell"), wire.book(3, 70, "b1", source="a2", instances=100)
    wire.book(200, 210), wire.book(10, 20, "b2", source="b1", instances=10)
    first = wire.call("op", "calendar", component="hub-w", limit=1, **period(15, 100))
    (bell,) = first["bookings"]
    assert (bell["session"], bell["group"], seconds(bell["periods"])) == (
        "bell",
        "optics",
        [(10, 20)],
    )
    assert bell["share"] == pytest.approx(0.55, abs=0.01)
    assert first["more"] and seconds(first["maintenance"][0]["periods"]) == [(50, 60)]
    rest = wire.call("op", "calendar", component="hub-w", after=bell["demand"], **period(15, 100))
    (run,) = rest["bookings"]
    assert (run["group"], seconds(run["periods"])) == (None, [(3, 50), (60, 70)])
    assert (rest["more"], rest["maintenance"]) == (False, [])


def test_an_ended_demand_is_in_the_calendar_up_to_its_end():
    wire = Wire()
    ran, never = wire.book(3, 30, instances=10), wire.book(20, 30, instances=10)
    wire.advance(5, step_s=1)
    for each in ran, never:
        wire.call("a1", "terminate", demand=each["id"])
    (booking,) = wire.call("op", "calendar", **period(0, 100))["bookings"]
    assert (booking["status"], seconds(booking["periods"])) == ("terminated", [(3, 6)])


def usage(wire, by, first=0, last=0):
    days = [(day_at(EPOCH_US) + timedelta(each)).isoformat() for each in (first, last)]
    rows = wire.call("op", "usage", first_day=days[0], last_day=days[1], by=by)["rows"]
    return {row.pop("name"): row for row in rows}


def used(wire, demand, packets, links):
    promised_us, bonus_us = (
        links * sum(end - start for start, end in wire.runs("west", demand, bonus=bonus))
        for bonus in (False, True)
    )
    assert promised_us and bonus_us
    return {"demands": 1, "packets": packets, "promised_us": promised_us, "bonus_us": bonus_us}


def test_usage_adds_up_to_what_was_sent_and_outlives_the_demands_and_a_restart(tmp_path):
    wire = Wire(LAB, bonus=True, keep_usage_days=30, keep_ended_us=SECOND_US)
    near, far = wire.book(3, 8, instances=50), wire.book(3, 8, "b1", source="a2", instances=50)
    wire.book(3, 8, instances=10**6)
    wire.advance(5, step_s=1)
    for demand, end, packets in (near, "a1", 30), (near, "a2", 20), (far, "a2", 9):
        wire.call(end, "report", demand=demand["id"], packets=packets)
    wire.start_again(tmp_path)
    wire.advance(6, step_s=1)
    wire.start_again(tmp_path)
    assert wire.call("op", "list_demands", include_ended=True)["demands"] == []
    of_near, of_far = used(wire, near, 20, links=1), used(wire, far, 0, links=3)
    assert usage(wire, "node") == {"a1": of_near, "a2": of_far}
    assert usage(wire, "group") == {"optics": of_near, "": of_far}
    by_component = usage(wire, "component")
    assert by_component["east"] == used(wire, far, 0, links=1)
    assert by_component["west"] == {
        key: of_near[key] + by_component["east"][key] for key in of_near
    }


def test_usage_is_kept_by_day_for_as_long_as_the_operator_says(tmp_path):
    wire = Wire(keep_usage_days=2)
    for day in range(3):
        wire.leap_to(day * 86_400)
        for _ in range(day + 1):
            wire.book(day * 86_400 + 5, day * 86_400 + 9, instances=1)
        wire.advance(1, step_s=1)
        wire.start_again(tmp_path)
    counts = [usage(wire, "node", *days)["a1"]["demands"] for days in ((1, 1), (2, 9), (0, 2))]
    assert (counts, usage(wire, "node")) == ([2, 3, 5], {})


DAYS = {"first_day": "1970-01-01", "last_day": "1970-01-02", "by": "node"}
OUTAGE = {"name": "x", "components": ["west"], "start_us": at(9), "duration_us": 1}


@pytest.mark.parametrize(
    ("peer", "kind", "fields", "code"),
    [
        ("a1", "calendar", period(0, 9), "forbidden"),
        ("a1", "usage", DAYS, "forbidden"),
        ("a1", "list_maintenance", {}, "forbidden"),
        ("hub-w", "add_maintenance", OUTAGE, "forbidden"),
        ("hub-w", "remove_maintenance", {"name": "x"}, "forbidden"),
        ("hub-w", "free", period(0, 9) | {"source": "a1", "destination": "a2"}, "forbidden"),
        ("a3", "free", period(0, 9) | {"source": "a1", "destination": "a2"}, "forbidden"),
        ("a1", "free", period(0, 9) | {"destination": "a9"}, "unknown_end_node"),
        ("a1", "free", period(9, 0) | {"destination": "a2"}, "malformed"),
        ("op", "calendar", {"from_us": 0, "until_us": 4000 * DAY_US}, "malformed"),
        ("op", "calendar", period(0, 9) | {"component": "wets"}, "unknown_component"),
        ("op", "usage", DAYS | {"first_day": "1970-02-30"}, "malformed"),
        ("op", "usage", DAYS | {"first_day": "1970-01-03"}, "malformed"),
    ],
)
def test_a_request_that_is_not_the_peers_to_make_or_makes_no_sense_is_refused(
    peer, kind, fields, code
):
    assert refusal(Wire(keep_usage_days=1), peer, kind, **fields).code == code
