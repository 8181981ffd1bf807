"""The future is not judged by today."""

import pytest

from arqond.model.settings import PolicyName
from arqond.model.time import SECOND_US
from tests.support.core import TWINS, Wire, assert_served_as_agreed, at

LATER = 3 * 86_400
AT_RISK, SAFE = ("accepted", "at_risk"), ("accepted", "promise_restored")


def measure(wire, rate_hz):
    counts = {"pairs": 100 * rate_hz, "duration_us": 100 * SECOND_US}
    assert wire.call("hub-w", "measure", component="west", **counts)["drifted"]


def switch_off(wire, peer):
    wire.silent.add(peer)
    wire.advance(2.5)
    assert peer not in wire.gateway.sessions.devices


def switch_on(wire, peer):
    wire.silent.discard(peer)
    wire.call(peer, "register", name=peer, role=wire.peers[peer], boot="second")


def assert_served_later(wire, booking):
    wire.leap_to(LATER - 3)
    wire.advance(4, step_s=1)
    assert_served_as_agreed(wire, booking)


def test_a_dip_in_the_rate_does_not_cancel_a_booking_days_ahead(wire):
    booking = wire.book(LATER, LATER + 30)
    measure(wire, 100)
    wire.advance(2)
    assert wire.told(booking) == [AT_RISK]
    assert wire.call("a3", "status")["at_risk"] == 1
    measure(wire, 400)
    wire.advance(1)
    assert wire.told(booking) == [AT_RISK, SAFE]
    assert wire.call("a3", "status")["at_risk"] == 0
    assert_served_later(wire, booking)


def test_a_booking_is_resized_where_that_fits_and_a_new_one_is_sized_at_the_believed_rate(wire):
    booking = wire.book(LATER, LATER + 30, instances=300)
    measure(wire, 100)
    assert wire.told(booking) == [("accepted", "capabilities_changed")]
    new = wire.book(LATER, LATER + 30, instances=10)
    for each in wire.shown(booking), new:
        assert each["agreement"]["rate_hz"] == pytest.approx(100, rel=0.1)


def test_a_typo_in_a_reload_costs_a_booking_neither_its_status_nor_its_room(wire):
    booking = wire.book(LATER, LATER + 30)
    wire.load_network(end_nodes={n.replace("a1", "a!"): e for n, e in TWINS.end_nodes.items()})
    wire.gateway.presence.reconfigure(wire.rules, wire.now)
    wire.advance(1)
    assert wire.shown(booking)["reason"]["code"] == "at_risk"
    assert wire.book(LATER, LATER + 30, source="a3")["status"] == "rejected"
    wire.load_network(end_nodes=TWINS.end_nodes)
    wire.call("a1", "register", name="a1", role="end_node", boot="first")
    wire.advance(1)
    now = wire.shown(booking)
    assert {each["status"] for each in now["history"][2:]} == {"accepted"}
    assert (now["reason"]["code"], now["agreement"]) == ("promise_restored", booking["agreement"])
    assert_served_later(wire, booking)


@pytest.mark.parametrize("peer", ["hub-w", "a2"])
def test_a_booking_outlasts_an_outage_that_is_longer_than_the_grace(wire, peer):
    booking = wire.book(LATER, LATER + 30)
    switch_off(wire, peer)
    assert wire.shown(booking)["reason"]["code"] == "at_risk"
    wire.leap_to(86_400)
    switch_on(wire, peer)
    wire.advance(1)
    assert wire.told(booking)[-1] == SAFE
    assert {each["status"] for each in wire.shown(booking)["history"][2:]} == {"accepted"}
    assert_served_later(wire, booking)


def test_a_booking_moves_to_a_path_that_works(wire):
    booking = wire.book(LATER, LATER + 30, "b1", instances=300)
    backbone = booking["agreement"]["path"][3]
    switch_off(wire, backbone)
    assert wire.told(booking) == [("accepted", "component_down")]
    assert backbone not in wire.shown(booking)["agreement"]["path"]


def test_a_booking_at_risk_is_suspended_only_when_its_interval_opens(wire):
    booking = wire.book(10, 40, instances=300)
    switch_off(wire, "hub-w")
    wire.advance(4.25)
    assert wire.told(booking) == [AT_RISK]
    wire.advance(0.25)
    assert wire.told(booking) == [AT_RISK, ("suspended", "component_down")]
    switch_on(wire, "hub-w")
    wire.advance(2)
    assert_served_as_agreed(wire, booking)


def test_a_fault_within_a_pause_does_not_suspend():
    wire = Wire()
    wire.book(5, 20, source="a3", instances=2200)
    run = wire.book(3, 30, instances=1500)
    assert run["agreement"]["pauses"] == [[1005, 1019]]
    wire.advance(6, step_s=1)
    switch_off(wire, "a1")
    switch_on(wire, "a1")
    wire.advance(20, step_s=1)
    changes = [(each["status"], each["reason"]["code"]) for each in wire.shown(run)["history"][3:]]
    assert changes == [AT_RISK, SAFE]
    assert_served_as_agreed(wire, run)


def test_the_end_of_a_risk_is_told_after_a_restart(wire, tmp_path):
    booking = wire.book(LATER, LATER + 30)
    measure(wire, 100)
    wire.start_again(tmp_path)
    assert wire.call("op", "status")["at_risk"] == 1
    measure(wire, 400)
    assert wire.told(booking) == [AT_RISK, SAFE]


@pytest.mark.parametrize("policy", PolicyName)
def test_booking_ahead_needs_the_network_file_and_not_the_peers(policy):
    wire = Wire(policy=policy)
    wire.written, wire.schedules = None, {}
    wire.start()
    wire.call("op", "register", name="op", role="operator")
    assert wire.book(0, 30, by="op", instances=1)["reason"]["code"] == "end_node_unavailable"
    booking = wire.book(LATER, LATER + 30, "b1", by="op", instances=300)
    assert booking["status"] == "accepted"
    wire.bring_up()
    wire.advance(1)
    assert wire.call("op", "status")["at_risk"] == 0
    assert_served_later(wire, booking)


@pytest.mark.parametrize("component", [None, "hub-w", "a2"])
def test_a_drain_refuses_today_and_neither_refuses_nor_ends_a_booking_ahead(wire, component):
    before = wire.book(LATER, LATER + 30, instances=300)
    wire.call("op", "drain", component=component)
    assert wire.book(0, 30, instances=1)["reason"]["code"] == "drained"
    after = wire.book(LATER, LATER + 30, instances=300)
    wire.advance(2, step_s=1)
    assert [wire.shown(each)["status"] for each in (before, after)] == ["accepted"] * 2
    assert wire.shown(before)["start_us"] == at(LATER)
    wire.call("op", "restore")
    assert_served_later(wire, after)
    assert_served_as_agreed(wire, before)
