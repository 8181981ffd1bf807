import random

import pytest

from arqond.gateway.chores import is_usual_chore
from arqond.gateway.deferred import LONGEST_US, MOST_A_PEER
from arqond.gateway.load import Load
from arqond.gateway.resends import BATCH
from arqond.model.schedule import ComponentSchedule
from arqond.protocol import codec
from arqond.protocol.schedule import encode_empty_schedule, encode_schedule
from tests.support.core import Wire, refusal


def test_silence_counts_only_as_far_as_the_daemon_has_listened():
    wire = Wire()
    wire.silent = {"jw"}
    wire.gateway.load = Load(heard_all_us=wire.steady_us)
    wire.advance(10)
    assert "jw" in wire.gateway.sessions.devices
    wire.gateway.load = Load()
    wire.advance(2.5)
    assert wire.controller.view.fault_of("jw") == "no heartbeat"


def test_a_heartbeat_that_waited_in_the_socket_is_no_clock_behind():
    wire = Wire()
    wire.silent = {"jw"}
    for _ in range(20):
        wire.advance(0.25)
        wire.gateway.load = Load(read_all_us=wire.steady_us - 300_000)
        assert wire.call("jw", "heartbeat", clock_us=wire.now_us - 291_000)["faults"] == {}


@pytest.mark.parametrize("load", [Load(heard_all_us=0), Load(is_overloaded=True)])
def test_nothing_is_repeated_while_its_acknowledgement_may_be_unread(load):
    wire = Wire()
    wire.inbox.clear()
    wire.gateway.load = load
    wire.advance(2.5)
    assert [each["interval"] for each in wire.pushes("jw", "schedule")] == [1003, 1004]
    wire.gateway.load = Load()
    wire.advance(0.25)
    assert {1003, 1004} <= {each["interval"] for each in wire.pushes("jw", "schedule")}


def test_more_missed_demands_than_a_batch_all_arrive():
    wire = Wire()
    ids = {wire.ask_for(instances=1, expiry_s=3000)["id"] for _ in range(BATCH + 5)}
    wire.call("back", "register", name="a2", role="end_node", boot="first")
    wire.silent = {"a2"}
    wire.step(0.01)
    assert {each["id"] for each in wire.pushes("back", "demand")} == ids


def test_overload_sheds_what_is_new_and_keeps_what_is_promised():
    wire = Wire()
    id = wire.ask_for()["id"]
    wire.gateway.load = Load(is_overloaded=True)
    for kind, fields in {
        "quote": {"demand": wire.terms()},
        "submit": {"key": "k", "demand": wire.terms()},
        "amend": {"demand": id, "instances": 300},
        "free": {"destination": "a2", "from_us": 0, "until_us": 1},
    }.items():
        refused = refusal(wire, "a1", kind, **fields)
        assert (refused.code, "overloaded" in refused.message) == ("rate_limited", True)
    wire.advance(4)
    assert wire.runs("a1", {"id": id})
    assert wire.call("op", "status")["overloaded"]
    assert wire.call("a1", "terminate", demand=id)["status"] == "terminated"


def test_the_grace_after_a_restart_lasts_while_peers_keep_returning():
    wire = Wire()
    wire.start(wire.saved())
    *returning, last = wire.peers.items()
    wire.advance(3)
    for name, role in returning:
        wire.advance(1.5)
        wire.call(name, "register", name=name, role=role, boot="first")
    assert not wire.overview().faults
    wire.advance(2.25)
    assert wire.overview().faults == {last[0]: "did not register again"}


def test_the_short_way_takes_only_what_the_general_one_would():
    rng = random.Random(0)
    values = [
        None,
        True,
        1,
        1.0,
        -1,
        2**60,
        2**60 + 1,
        2**63,
        "a1",
        "",
        b"a1",
        {},
        [],
        [{}],
        {"a": 1},
    ]
    usual = [
        {"type": "heartbeat", "clock_us": 5, "echo_us": 1, "not_ready": {}, "skipped": []},
        {"type": "heartbeat", "through_us": 3, "echo_clock_us": 4},
        {"type": "ack_schedule", "component": "a1", "interval": 3},
    ]
    taken = 0
    for _ in range(3000):
        message = {"v": 1, "id": 7} | (form := rng.choice(usual))
        assert is_usual_chore(form["type"], message)
        name = rng.choice([*sorted(message.keys() - {"type"}), "other"])
        message = {k: v for k, v in message.items() if k != name}
        message |= {name: rng.choice(values)} if rng.random() < 0.9 else {}
        if is_usual_chore(form["type"], message):
            request = codec.parse_request(message)
            assert not getattr(request, "not_ready", 0) and not getattr(request, "skipped", 0)
            taken += 1
    assert 100 < taken < 2000


def test_an_empty_schedule_is_encoded_as_any_other():
    whole = encode_schedule(ComponentSchedule.empty("a1", 7, 1000))
    assert encode_empty_schedule("a1", 7, 1000) == whole


def test_a_demand_does_not_expire_while_its_last_report_may_be_unread():
    wire = Wire()
    id = wire.ask_for()["id"]
    wire.now_us = wire[id].demand.expiry_us + 3_000_000
    wire.controller.tick(wire.now_us, unheard_us=4_000_000)
    assert not wire[id].status.ended
    wire.controller.tick(wire.now_us)
    assert wire[id].status == "expired"


def test_a_report_is_answered_with_the_demand_as_it_stands():
    wire = Wire()
    demand = wire.ask_for()
    for packets in range(1, 4):
        wire.advance(2)
        effort = {"attempts": 9 * packets, "generation_us": 5, "through_us": wire.now_us}
        for end in ("a1", "a2"):
            reply = wire.call(end, "report", demand=demand["id"], packets=packets, **effort)
            assert reply == wire.shown(demand, end) | {"history": []}
        wire.call("a1", "amend", demand=demand["id"], instances=200 + packets)


def test_under_overload_reports_wait_for_spare_time_and_none_is_lost():
    wire = Wire()
    id = wire.ask_for()["id"]
    wire.gateway.load = Load(is_overloaded=True)
    asked = [wire.request("a1", "report", demand=each, packets=n) for each, n in [(id, 3), (9, 1)]]
    other = wire.request("a2", "report", demand=id, packets=2)
    wire.advance(2)
    assert not wire.gateway.answer_deferred(wire.now, has_time=False)
    assert (wire[id].reported, wire.gateway.unheard_us(wire.now)) == ({}, 2_000_000)
    assert wire.gateway.answer_deferred(wire.now, has_time=True)
    wire.settle()
    assert wire.reply_to("a1", asked[0])["reported"] == {"a1": 3}
    with pytest.raises(Exception, match="unknown_demand"):
        wire.reply_to("a1", asked[1])
    wire.advance(LONGEST_US / 1e6, 1)
    assert wire.gateway.answer_deferred(wire.now, has_time=False)
    wire.settle()
    assert wire.reply_to("a2", other)["packets"] == 2


def test_deferred_reports_are_few_and_come_before_their_sender_s_next_request():
    wire = Wire()
    id = wire.ask_for()["id"]
    wire.gateway.load = Load(is_overloaded=True)
    for packets in range(1, MOST_A_PEER + 1):
        wire.request("a1", "report", demand=id, packets=packets)
    assert wire[id].reported == {"a1": MOST_A_PEER}
    wire.request("a1", "report", demand=id, packets=200)
    assert wire.call("a1", "terminate", demand=id)["status"] == "satisfied"
