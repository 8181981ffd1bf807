import pytest

from tests.support.core import HEAVY, Wire
from tests.support.daemon import Refused


def test_both_ends_hear_of_a_decision_until_they_acknowledge_it():
    wire = Wire()
    reply = wire.ask_for(session="run-7", metadata={"basis": "X"})
    assert reply["status"] == "registered"
    (pushed,) = wire.pushes("a1", "demand")
    assert wire.pushes("a2", "demand") == [pushed]
    assert (pushed["status"], pushed["metadata"]) == ("accepted", {"basis": "X"})
    wire.call("a1", "ack_demand", demand=reply["id"], sequence=pushed["sequence"])
    wire.call("a2", "ack_demand", demand=reply["id"], sequence=reply["sequence"])
    wire.advance(1)
    assert wire.pushes("a1", "demand") == []
    assert wire.pushes("a2", "demand") == [pushed, pushed]


def test_a_peer_that_returns_hears_what_it_missed():
    wire = Wire()
    heard, missed, live = (wire.ask_for(instances=n)["id"] for n in (1, 2, 3))
    sequence = wire.call("a1", "terminate", demand=heard)["sequence"]
    wire.call("a2", "ack_demand", demand=heard, sequence=sequence)
    wire.call("a1", "terminate", demand=missed)
    wire.advance(3)
    wire.call("back", "register", name="a2", role="end_node", boot="first")
    assert {each["id"] for each in wire.pushes("back", "demand")} == {missed, live}
    assert [each["interval"] for each in wire.pushes("back", "schedule")] == [1003, 1004, 1005]


def test_every_component_gets_a_schedule_for_every_interval_and_can_ask_for_it():
    wire = Wire()
    wire.ask_for()
    wire.advance(1)
    for peer, component, tasks in [("hub-w", "west", 1), ("jw", "jw", 0)]:
        pushed = wire.pushes(peer, "schedule")[-1]
        assert (pushed["interval"], len(pushed["tasks"])) == (1003, tasks)
        assert wire.call(peer, "get_schedule", component=component, interval=1003) == pushed
    with pytest.raises(Refused, match="no_schedule"):
        wire.call("jw", "get_schedule", component="jw", interval=1004)


def test_a_schedule_is_resent_until_acknowledged_or_past():
    wire = Wire()
    wire.advance(1)
    wire.call("jw", "ack_schedule", component="jw", interval=1003)
    wire.inbox.clear()
    wire.advance(1)
    assert 1003 not in {each["interval"] for each in wire.pushes("jw", "schedule")}
    assert 1003 in {each["interval"] for each in wire.pushes("je", "schedule")}
    wire.advance(2)
    wire.inbox.clear()
    wire.advance(5)
    assert min(each["interval"] for each in wire.pushes("je", "schedule")) > 1003


def test_a_heartbeat_tells_which_published_attempts_to_skip():
    wire = Wire()
    id = wire.ask_for()["id"]
    wire.advance(3)
    wire.call("a2", "terminate", demand=id)
    assert wire.call("hub-w", "heartbeat")["ended"] == [id]
    assert wire.call("hub-e", "heartbeat")["ended"] == []
    wire.advance(3)
    assert wire.call("hub-w", "heartbeat")["ended"] == []


def test_a_rejection_can_be_acted_on():
    wire = Wire()
    wire.ask_for(instances=HEAVY)
    reason = wire.call("a3", "quote", demand=wire.terms(instances=HEAVY))["reason"]
    assert reason["bottleneck"] in ("west", "a2")
    assert reason["load"] > 0.5
    assert reason["offers"]
    for offer in reason["offers"]:
        assert wire.call("a3", "quote", demand=wire.terms(**offer))["status"] == "accepted"


def test_the_safe_downtime_ends_where_acknowledged_schedules_do():
    wire = Wire()
    wire.ask_for()
    wire.advance(3.25)
    assert wire.call("op", "status")["safe_downtime_us"] == 2_750_000
    wire.deaf = {"west"}
    wire.advance(1)
    assert wire.call("op", "status")["safe_downtime_us"] == 1_750_000


def test_both_submitters_of_a_session_hear_that_it_failed():
    wire = Wire()
    wire.admits = False
    for ends in [("a1", "a2"), ("a2", "a1")]:
        assert wire.ask_for(*ends, session="s", expiry_s=1)["id"] == 1
    wire.admits = True
    wire.settle()
    assert [wire.pushes(end, "demand")[0]["status"] for end in ("a1", "a2")] == ["failed"] * 2
