"""What peers hear while a write is under way, and after it fails."""

from dataclasses import replace

import pytest

from arqond.controller.events import StorageChanged
from tests.support.core import Core, Wire
from tests.support.daemon import Refused


@pytest.fixture
def wire():
    wire = Wire()
    wire.inbox.clear()
    wire.writes = False
    return wire


def end_write(wire, succeeds=True):
    wire.finish_write(succeeds)
    wire.settle()


def test_decisions_wait_for_the_disk_and_share_its_next_write(wire):
    for key in "abc":
        wire.request("a1", "submit", key=key, demand=wire.terms())
    assert wire.writing.must_sync and not wire.inbox
    end_write(wire)
    assert len(wire.inbox["a1"]) == 1
    assert [each.status for each in wire.writing.changes.records.values()] == ["accepted"] * 3
    end_write(wire)
    assert [view["status"] for view in wire.pushes("a2", "demand")] == ["accepted"] * 3


def test_a_report_waits_for_no_write_and_is_written_soon(wire):
    wire.writes = True
    demand = wire.ask_for()["id"]
    wire.writes = False
    assert wire.call("a1", "report", demand=demand, packets=5)["reported"] == {"a1": 5}
    assert not wire.writing
    wire.step(0.25)
    assert not wire.writing.must_sync
    assert wire.writing.changes.records[demand].reported == {"a1": 5}


@pytest.mark.parametrize("succeeds", [True, False])
def test_a_schedule_goes_out_when_its_write_has_ended(wire, succeeds):
    wire.step(1)
    while 1003 not in wire.writing.changes.schedules:
        end_write(wire)
    assert 1003 not in wire.schedules
    end_write(wire, succeeds)
    assert wire.pushes("hub-w", "schedule")[-1]["interval"] == 1003


def test_when_a_write_fails_each_reply_that_waited_says_what_is_now_true(wire):
    wire.writes = True
    old = wire.ask_for()["id"]
    wire.inbox.clear()
    wire.writes = False
    ended = wire.request("a1", "terminate", demand=old)
    submitted = wire.request("a1", "submit", key="new", demand=wire.terms())
    listed = wire.request("op", "list_demands")
    drained = wire.request("op", "drain", component="north")
    end_write(wire, succeeds=False)

    assert wire.reply_to("a1", ended)["status"] == "terminated"
    with pytest.raises(Refused, match="cannot save to disk"):
        wire.reply_to("a1", submitted)
    views = wire.reply_to("op", listed)["demands"]
    views += [view for view in wire.pushes("a2", "demand") if view["id"] != old]
    assert len(views) > 1
    assert {(v["status"], v["reason"]["code"]) for v in views} == {("cancelled", "storage_failed")}
    assert wire.reply_to("op", drained) == {} and wire.overview().drained == {"north"}


def test_a_failed_write_is_tried_again_until_nothing_is_missing(wire):
    wire.request("a1", "submit", key="lost", demand=wire.terms())
    end_write(wire, succeeds=False)
    with pytest.raises(Refused, match="cannot save"):
        wire.ask_for()
    wire.writes = True
    wire.advance(1.25)
    assert [event.fault for event in wire.of_kind(StorageChanged)] == ["the disk is full", None]
    assert [record.status for record in wire.saved().records] == ["cancelled"]
    assert wire.ask_for()["status"] == "registered"


def test_starts_that_the_disk_refuses_one_after_another_use_no_number_twice():
    core = Core()
    record, saved = core.submit(), replace(core.saved(), complete=False)
    numbers = []
    for _ in range(2):
        core.now_us += 500_000
        core.start(saved)
        numbers.append((core.state.ledger.last_id, core[record].sequence))
    assert all(later > earlier + 100 for earlier, later in zip(*numbers, strict=True))
