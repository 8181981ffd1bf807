from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from arqond.controller.events import HealthChanged, IntervalsBegun
from arqond.model.maintenance import Maintenance
from arqond.model.network import Calibration
from arqond.model.settings import PolicyName
from arqond.model.time import DAY_US, SECOND_US
from tests.support.core import Wire, assert_served_as_agreed, at, refusal

PAUSED = ("accepted", "maintenance")


def outage(start_s=10, end_s=15, components=("hub-w",), **others):
    times = {"start_us": at(start_s), "duration_us": round((end_s - start_s) * SECOND_US)}
    return {"components": components} | times | others


def add(wire, *when, name="cryostat", **fields):
    return wire.call("op", "add_maintenance", name=name, **outage(*when, **fields))


def by_file(wire, *when, **fields):
    wire.load_network(maintenance={"cryostat": Maintenance(**outage(*when, **fields))})


def listed(wire):
    return wire.call("op", "list_maintenance")["maintenance"]


@pytest.mark.parametrize("policy", PolicyName)
@pytest.mark.parametrize(("plan", "repeat"), [(add, None), (by_file, "FREQ=DAILY")])
def test_nothing_runs_in_maintenance_whether_it_came_first_or_last(policy, plan, repeat):
    wire = Wire(policy=policy, bonus=True, max_attempts=400)
    wire.load_network(calibrations={"lock": Calibration(("west",), 1000)})
    before = wire.book(3, 16, instances=100)
    elsewhere = wire.book(3, 16, "b2", source="b1", instances=100)
    plan(wire, 8.5, 11.5, repeat=repeat)
    after = wire.book(3, 16, source="a3", instances=100)
    assert [wire.told(each) for each in (before, after, elsewhere)] == [[PAUSED], [], []]
    wire.advance(13, step_s=1)
    for each in before, after:
        assert wire.shown(each)["agreement"]["pauses"] == [[1008, 1011]]
        assert_served_as_agreed(wire, each)
    assert wire.seconds_with("west", None) == [*range(3, 8), *range(12, 16)]
    assert_served_as_agreed(wire, elsewhere)


def test_a_preview_names_who_would_be_hit_and_changes_nothing(wire):
    long, within = wire.book(3, 40, instances=200), wire.book(10, 15, source="a3", instances=20)
    later = wire.book(20, 40, instances=20)
    preview = add(wire, preview=True)
    hit = [(each["id"], each["source"], each["outcome"]) for each in preview["displaced"]]
    assert hit == [(long["id"], "a1", "paused"), (within["id"], "a3", "cancelled")]
    assert [wire.shown(each) for each in (long, within, later)] == [long, within, later]
    assert listed(wire) == []
    assert wire.book(10, 15, instances=1, source="a3")["status"] == "accepted"
    assert add(wire)["displaced"][:2] == preview["displaced"]
    told = [wire.told(each) for each in (long, within, later)]
    assert told == [[PAUSED], [("cancelled", "maintenance")], []]


def test_a_demand_that_has_another_path_moves_rather_than_ends(wire):
    demand = wire.book(10, 15, "b1", instances=20)
    (moved,) = add(wire, components=demand["agreement"]["path"][3:4])["displaced"]
    assert moved["outcome"] == "moved"
    wire.advance(12, step_s=1)
    assert_served_as_agreed(wire, demand)


def test_a_window_within_maintenance_is_rejected_with_a_start_after_it(wire):
    add(wire, 10, 30)
    reason = wire.book(15, 25, instances=500)["reason"]
    assert (reason["code"], reason["bottleneck"]) == ("maintenance", "west")
    assert (reason["full_from_us"], reason["full_until_us"]) == (at(10), at(30))
    assert reason["earliest_start_us"] == at(30)
    assert wire.book(30, 40, instances=500)["status"] == "accepted"


@pytest.mark.parametrize("peer", ["hub-w", "a2"])
def test_a_component_may_be_switched_off_with_no_suspension_alert_or_hold_down(peer):
    wire = Wire(hold_down_us=60 * SECOND_US)
    add(wire, 5, 14, components=[peer])
    run = wire.book(3, 20, instances=200)
    wire.advance(5, step_s=0.5)
    wire.events.clear()
    for boot in ("second", "third"):
        wire.silent, wire.deaf = {peer}, set(wire.network.named_by(peer))
        wire.advance(3, step_s=0.5)
        status = wire.call("op", "status")
        assert (status["in_maintenance"], status["at_risk"], wire.overview().faults) == (1, 0, {})
        (node,) = [each for each in wire.call("op", "nodes")["nodes"] if each["maintenance"]]
        assert (node["peer"], node["connected"], node["fault"]) == (peer, False, None)
        wire.silent, wire.deaf = set(), set()
        wire.call(peer, "register", name=peer, role=wire.peers[peer], boot=boot)
    wire.advance(8, step_s=1)
    assert wire.shown(run) == run | {"history": wire.shown(run)["history"][:3]}
    assert not wire.of_kind(HealthChanged)
    assert not any(each.breached or each.unacknowledged for each in wire.of_kind(IntervalsBegun))
    assert_served_as_agreed(wire, run)


def test_a_component_that_is_still_off_afterwards_is_down(wire):
    add(wire, 4, 9)
    run = wire.book(3, 30, instances=200)
    wire.advance(4, step_s=1)
    wire.silent, wire.deaf = {"hub-w"}, {"west"}
    wire.advance(4.5, step_s=0.5)
    assert wire.told(run) == []
    wire.advance(1, step_s=0.5)
    assert list(wire.overview().faults) == ["west"]
    assert wire.shown(run)["status"] == "suspended"
    wire.silent, wire.deaf = set(), set()
    wire.call("hub-w", "register", name="hub-w", role="component", boot="second")
    wire.advance(2, step_s=1)
    assert wire.shown(run)["status"] == "accepted"
    assert_served_as_agreed(wire, run, since=1012)


def test_maintenance_that_begins_at_once_says_how_long_published_attempts_go_on(wire):
    assert add(wire, 0, 10)["attempts_until_us"] == at(3)
    assert add(wire, 3, 10, name="laser")["attempts_until_us"] is None


def test_an_operators_maintenance_outlasts_reloads_and_restarts_until_it_is_removed(wire, tmp_path):
    by_file(wire, 100, 110)
    assert add(wire, name="laser") == add(wire, name="laser")
    wire.load_network()
    wire.start_again(tmp_path)
    shown = [(each["name"], each["in_file"], each["periods"]) for each in listed(wire)]
    assert shown == [
        ("cryostat", True, [{"from_us": at(100), "until_us": at(110)}]),
        ("laser", False, [{"from_us": at(10), "until_us": at(15)}]),
    ]
    assert wire.book(10, 15, instances=1)["status"] == "rejected"
    wire.call("op", "remove_maintenance", name="laser")
    assert wire.book(10, 15, instances=1)["status"] == "accepted"
    for name, hint in ("laser", "no maintenance"), ("cryostat", "network file"):
        refused = refusal(wire, "op", "remove_maintenance", name=name)
        assert refused.code == "unknown_maintenance" and hint in refused.message


def test_a_weekly_outage_keeps_its_local_time_across_summer_time():
    wire, zone = Wire(), ZoneInfo("Europe/Amsterdam")
    tuesdays_us = [
        round(datetime(2027, 3, day, 8, tzinfo=zone).timestamp()) * SECOND_US for day in (23, 30)
    ]
    weekly = outage(start_us=tuesdays_us[0], timezone=zone.key, repeat="FREQ=WEEKLY")
    wire.load_network(maintenance={"cryostat": Maintenance(**weekly)})
    period = {"from_us": tuesdays_us[0], "until_us": tuesdays_us[0] + 8 * DAY_US}
    (shown,) = wire.call("op", "calendar", **period)["maintenance"]
    assert [each["from_us"] for each in shown["periods"]] == tuesdays_us


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        ({"components": ["wets"]}, "unknown_component"),
        ({"components": []}, "bad_maintenance"),
        ({"duration_us": 0}, "bad_maintenance"),
        ({"start_us": at(-60)}, "bad_maintenance"),
        ({"timezone": "Mars/Olympus"}, "bad_maintenance"),
        ({"repeat": "weekly"}, "bad_maintenance"),
        ({"repeat": ""}, "bad_maintenance"),
        ({"repeat": "FREQ=DAILY", "duration_us": 2 * DAY_US}, "bad_maintenance"),
        ({"name": "cryostat"}, "bad_maintenance"),
        ({"name": "two\nlines"}, "bad_maintenance"),
    ],
)
def test_bad_maintenance_is_refused(fields, code):
    wire = Wire()
    add(wire, 50, 60)
    request = {"name": "laser"} | outage() | fields
    assert refusal(wire, "op", "add_maintenance", **request).code == code
    assert len(listed(wire)) == 1
