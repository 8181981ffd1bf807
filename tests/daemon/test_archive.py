"""Ended demands are on disk, and peers cannot tell."""

import gc
import sqlite3
from contextlib import closing
from dataclasses import replace
from itertools import product
from random import Random

import pytest
from structlog.testing import capture_logs

from arqond.controller.saved import Changes, Progress
from arqond.daemon.store import StateError, Store
from arqond.demands import ended
from arqond.demands.archive import Label, MemoryArchive, Period, labels_of
from arqond.demands.record import Change, Record
from arqond.model.demand import Status
from arqond.model.time import SECOND_US
from tests.support.core import Core, at, refusal
from tests.support.daemon import Refused
from tests.support.stored import Stored

NODES = "a1", "a2", "a3"
PROGRESS = Progress(SECOND_US, 10_000, 1002, 1000)


@pytest.fixture(autouse=True)
def small_cache(monkeypatch):
    monkeypatch.setattr(ended, "CACHED", 2)


@pytest.fixture
def wire(tmp_path):
    with closing(Stored(tmp_path)) as wire:
        yield wire


def endings(count):
    served, random = Core().submit(), Random(1)
    for id in range(1, count + 1):
        source, destination = random.sample([*NODES, 'odd "ü"\n'], 2)
        first, path = random.randint(1000, 1020), (source, random.choice("xy"), destination)
        task = replace(served.agreement.task, path=path, first_interval=first)
        status = random.choice([Status.FAILED, Status.SATISFIED, Status.EXPIRED])
        yield replace(
            served,
            id=id,
            demand=replace(served.demand, source=source, destination=destination),
            history=(Change(at(random.randint(0, 40)), status),),
            keys=((source, f"key\0{id}"),),
            agreement=replace(served.agreement, task=task) if id % 5 else None,
            acknowledged={source: random.randint(1, 2)},
        )


def held_records():
    gc.collect()
    return sum(type(each) is Record for each in gc.get_objects())


def spoil(wire, statement):
    with closing(sqlite3.connect(wire.directory / "arqond.db")) as database, database:
        database.execute(statement)


def finished(wire, key, terms):
    demand = wire.call("a1", "submit", key=key, demand=terms)["id"]
    wire.call("a1", "terminate", demand=demand)
    return demand


def test_the_disk_and_the_memory_give_the_same_answers(tmp_path):
    records, memory = {each.id: each for each in endings(200)}, MemoryArchive()
    later = {id: replace(records[id], acknowledged={"a1": 2, "a2": 2}) for id in range(1, 200, 3)}
    later |= dict.fromkeys(range(2, 200, 7))
    labels = {label for each in records.values() for label in labels_of(each)}
    parts = None, {"x"}, {"a1", 'odd "ü"\n'}, {"a"}, set()
    periods = product([(990, 999), (1005, 1005), (1018, 1050), (1031, 1040)], [SECOND_US], parts)
    questions = [
        *(("ids", label, after) for label in (None, *labels) for after in (0, 120)),
        *(("newest", label) for label in (None, Label.missed_by("a1"), Label.heard_by("none"))),
        *(("oldest", source) for source in (None, "", *NODES)),
        *(("booked", Period(*period), 3) for period in periods),
        ("counts",),
    ]
    with closing(Store(tmp_path)) as store:
        for changes in records, later:
            store.write(Changes(PROGRESS, changes), must_sync=True)
            for id, record in changes.items():
                memory.put(record) if record else memory.discard(id)
            for name, *arguments in questions:
                found, wanted = (getattr(a, name)(*arguments) for a in (store.archive, memory))
                assert list(found) == list(wanted), (name, arguments)
            assert list(map(store.archive.get, range(202))) == list(map(memory.get, range(202)))
    assert len(list(memory.booked(Period((1018, 1050), SECOND_US, {"x"}), 0))) > 10


def converse(wire, seed):
    """All that peers hear, through slow writes, a failing disk, pruning and restarts."""
    random, terms = Random(seed), {}
    for turn in range(400):
        peer, demand = random.choice(NODES), random.randint(1, wire.state.ledger.last_id + 1)
        key = f"key-{random.randrange(25)}"
        fresh = wire.terms(random.choice(NODES), instances=5, expiry_s=6)
        paging = {"include_ended": True, "after": demand - 1, "limit": 3}
        requests = [
            (peer, "submit", {"key": key, "demand": terms.setdefault((peer, key), fresh)}),
            (peer, "submit", {"key": key, "demand": fresh}),
            ("op", "terminate", {"demand": demand}),
            (peer, "report", {"demand": demand, "packets": turn // 50}),
            (peer, "ack_demand", {"demand": demand, "sequence": 9}),
            (peer, random.choice(["get_demand", "explain"]), {"demand": demand}),
            (random.choice([peer, "op"]), "list_demands", paging),
            (peer, "register", {"name": peer, "role": "end_node", "boot": "first"}),
            ("op", "calendar", {"from_us": at(0), "until_us": wire.now_us + 1, "limit": 4}),
            ("op", "status", {}),
        ]
        sender, kind, fields = random.choice(requests)
        wire.writes, wire.disk_is_full = turn % 4 == 3, 250 < turn < 280
        if wire.writing and wire.writes:
            wire.finish_write()
        wire.request(sender, kind, **fields)
        if turn % 8 == 7:
            wire.step(0.25)
        if turn % 160 == 159:
            wire.restart()
        yield dict(wire.inbox), wire.overview().live, wire.overview().ended
        wire.inbox.clear()


def test_peers_hear_the_same_with_a_disk_as_with_all_in_memory(tmp_path):
    limits = {"max_ended": 20, "keep_ended_us": 7 * SECOND_US}
    with closing(Stored(tmp_path, **limits)) as wire:
        for found, wanted in zip(
            converse(wire, 1), converse(Stored(None, **limits), 1), strict=True
        ):
            assert found == wanted
        assert wire.state.ledger.last_id > 30 > len(list(wire.archive.ids(None, 0))) > 10


def test_ended_demands_are_in_memory_only_until_they_are_written(wire):
    def end(count):
        for _ in range(count):
            wire.ask_for(pairs=0)
        wire.events, wire.written = [], None
        return held_records()

    few = end(5)
    assert end(50) == few
    wire.start(wire.store.load())
    assert held_records() <= few
    assert wire.overview().demands["failed"] == 55


def test_what_a_failing_disk_did_not_take_is_still_found(wire):
    terms = wire.terms()
    demand = wire.call("a1", "submit", key="k", demand=terms)["id"]
    wire.disk_is_full = True
    wire.call("a1", "terminate", demand=demand)
    wire.advance(2)
    assert wire.archive.get(demand) is None
    assert wire.call("a1", "submit", key="k", demand=terms)["status"] == "terminated"
    wire.disk_is_full = False
    wire.advance(2)
    assert wire.archive.get(demand) == wire[demand]


def test_after_a_restart_an_end_node_is_pushed_the_endings_that_it_missed(wire):
    heard, missed = (finished(wire, key, wire.terms()) for key in "ab")
    wire.call("a2", "ack_demand", demand=heard, sequence=wire[heard].sequence)
    wire.inbox.clear()
    wire.restart()
    assert [each["id"] for each in wire.pushes("a2", "demand")] == [missed]


def test_a_registration_is_one_indexed_query_and_an_idle_tick_is_none(wire):
    finished(wire, "a", wire.terms())
    wire.advance(0.5)
    database, queries = wire.archive._database, []
    database.set_trace_callback(queries.append)
    wire.advance(2)
    wire.call("a3", "register", name="a3", role="end_node")
    (query,) = queries
    plan = [step[-1] for step in database.execute(f"EXPLAIN QUERY PLAN {query}")]
    assert any("USING PRIMARY KEY (kind=? AND name=? AND key=? AND id<?)" in step for step in plan)


@pytest.mark.parametrize("limit", [{"max_ended": 4}, {"keep_ended_us": 0}])
def test_much_to_prune_is_spread_over_ticks(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(ended, "PRUNED_AT_ONCE", 10)
    with closing(Stored(tmp_path, **limit)) as wire:
        wire.store.write(Changes(PROGRESS, {each.id: each for each in endings(44)}), True)
        wire.now_us = at(50)
        wire.start(wire.store.load())
        left = []
        for _ in range(5):
            wire.step(0.25)
            left.append(len(list(wire.archive.ids(None, 0))))
        sources = wire.archive.counts()[0]
    assert left == [34, 24, 14, 4, limit.get("max_ended", 0)]
    assert set(sources.values()) <= {1}


@pytest.mark.parametrize(
    "damage",
    [
        "UPDATE ended_records SET packed = substr(packed, 1, 99) || zeroblob(9) WHERE id = 1",
        "UPDATE ended_records SET packed = 7 WHERE id = 1",
        "DELETE FROM ended_records WHERE id = 1",
    ],
)
def test_a_damaged_record_is_told_of_and_harms_no_other(wire, damage):
    terms = wire.terms()
    damaged, whole = (finished(wire, key, terms) for key in "ab")
    spoil(wire, damage)
    with capture_logs() as logs:
        wire.restart()
        for kind, fields in (
            ("submit", {"key": "a", "demand": terms}),
            ("get_demand", {"demand": 1}),
        ):
            assert refusal(wire, "a1", kind, **fields).code == "internal_error"
        listed = wire.call("a1", "list_demands", include_ended=True)["demands"]
        assert [each["id"] for each in listed] == [each.id for each in wire.overview().ended]
        assert [each["id"] for each in listed] == [whole]
    assert [(line["log_level"], line["what"]) for line in logs] == [("error", f"demand {damaged}")]
    wire.controller.reconfigure(replace(wire.settings, keep_ended_us=0), wire.network)
    wire.advance(1)
    assert wire.call("a1", "submit", key="a", demand=terms)["id"] == whole + 1


def test_when_no_ended_demand_can_be_found_the_live_ones_are_still_served(wire):
    finished(wire, "a", wire.terms())
    live = wire.ask_for()
    wire.controller.reconfigure(replace(wire.settings, keep_ended_us=0), wire.network)
    wire.archive.close()
    with capture_logs() as logs:
        wire.bring_up()
        wire.advance(4)
        with pytest.raises(Refused, match="internal_error"):
            wire.ask_for()
        assert [each.id for each in wire.overview().live] == [live["id"]]
    assert wire.seconds_with("west", live) and len(logs) == 1


def test_a_damaged_page_among_the_ended_demands_is_found_at_the_start(tmp_path):
    with closing(Store(tmp_path)) as store:
        store.write(Changes(PROGRESS, {each.id: each for each in endings(50)}), must_sync=True)
        query = "SELECT rootpage FROM sqlite_master WHERE name = 'ended_records'"
        (page,) = store._database.execute(query).fetchone()
    with (tmp_path / "arqond.db").open("r+b") as file:
        file.seek((page - 1) * 4096)
        file.write(bytes(4096))
    with pytest.raises(StateError, match="is damaged"):
        Store(tmp_path)
