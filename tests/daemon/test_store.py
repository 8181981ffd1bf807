import sqlite3
from contextlib import closing
from dataclasses import replace

import pytest

from arqond.daemon.store import StateError, Store
from arqond.daemon.store.database import MIGRATIONS, open_database
from arqond.daemon.store.rows import pack_schedule
from arqond.model.network import EndNode, Network
from arqond.model.settings import PolicyName
from arqond.model.time import SECOND_US
from arqond.network.drift import Measurement
from arqond.network.registry import Registration
from tests.support.core import HEAVY, Core


def eventful_core():
    """With something in every table and most fields."""
    core = Core()
    plant = core.controller.plant
    plant.register("a1", Registration(0, "boot", True, ("a2",)), core.now_us)
    plant.add(Network(end_nodes={"a4": EndNode(("west",))}))
    plant.measure_link("east", Measurement(30_000, 100 * SECOND_US))
    plant.measure_path(("b1", "east", "b2"), Measurement(20_000, 100 * SECOND_US))
    plant.drain("north")
    core.report(core.submit(instances=HEAVY, session="run ü", metadata={"basis": "X"}), 7)
    core.submit(instances=HEAVY), core.submit(pairs=0), core.submit("b1", "b2", instances=20)
    core.advance(3)
    core.set_fault("b2", "rebooting")
    return core


def save(core, directory):
    jobs = {
        event.job.snapshot.interval: event.job for event in core.events if hasattr(event, "job")
    }
    packed = {k: pack_schedule(each, jobs[k].snapshot) for k, each in core.schedules.items()}
    with closing(Store(directory)) as store:
        store.write(core.controller.take_changes(), packed)


def load(directory, core, **settings):
    with closing(Store(directory)) as store:
        return store.load(replace(core.settings, **settings), core.now_us)[0]


def assert_same(saved, core):
    state = core.state
    assert {record.id: record for record in saved.records} == state.ledger.records
    assert saved.registry == state.network_manager.registry()
    assert {each.task: list(each.starts_us) for each in saved.bookings} == {
        each.task: list(each.starts_us) for each in state.plan.bookings.values()
    }
    assert [list(each.schedule.start_us) for each in saved.schedules] == [
        list(each.result.schedule.start_us) for each in state.schedules.published.values()
    ]


def test_all_that_is_written_is_read_back(tmp_path):
    save(core := eventful_core(), tmp_path)
    assert_same(saved := load(tmp_path, core), core)
    assert saved.complete
    with closing(open_database(tmp_path / "arqond.db")) as database:
        pragmas = [
            database.execute(f"PRAGMA {p}").fetchone() for p in ("journal_mode", "synchronous")
        ]
    assert pragmas == [("wal",), (2,)]


def test_format_1_still_opens_whole(tmp_path, request):
    (tmp_path / "ballast").touch()
    with closing(sqlite3.connect(tmp_path / "arqond.db")) as database:
        database.executescript((request.path.parent / "state-v1.sql").read_text())
    core = Core()
    core.now_us += 3 * SECOND_US
    saved = load(tmp_path, core)
    statuses = [record.status.value for record in saved.records]
    assert statuses == ["accepted", "rejected", "failed", "suspended"]
    first = saved.records[0]
    assert (first.demand.session, first.packets, first.agreement.instances) == ("run ü", 7, HEAVY)
    assert saved.records[1].reason.offers
    assert [len(each.starts_us) for each in saved.bookings] == [
        saved.records[index].agreement.task.allocation for index in (0, 3)
    ]
    assert [each.schedule.interval for each in saved.schedules] == [1003, 1004, 1005]
    registry = saved.registry
    assert (registry.drained, list(registry.added.end_nodes)) == ({"north"}, ["a4"])
    assert (list(registry.link_drifts), len(registry.path_drifts)) == (["east"], 1)
    assert registry.peers["a1"].accept_from == ("a2",)


def test_older_state_is_backed_up_and_then_migrated_and_newer_is_refused(tmp_path):
    save(core := eventful_core(), tmp_path)
    path = tmp_path / "arqond.db"
    with closing(open_database(path, [*MIGRATIONS, "ALTER TABLE demands ADD note;"])) as database:
        assert database.execute("SELECT count(*), max(note) FROM demands").fetchone() == (4, None)
    with pytest.raises(StateError, match=r"has format 2.*restore the backup"):
        Store(tmp_path)
    (tmp_path / "arqond.db.v1.backup").replace(path)
    assert_same(load(tmp_path, core), core)


def test_a_migration_that_fails_changes_nothing(tmp_path):
    save(core := eventful_core(), tmp_path)
    with pytest.raises(StateError):
        open_database(tmp_path / "arqond.db", [*MIGRATIONS, "DROP TABLE demands; DROP TABLE none;"])
    assert_same(load(tmp_path, core), core)


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: b"not a database" * 100,
        lambda data: data[: len(data) // 2],
        lambda data: data[:4096] + bytes(4096) + data[8192:],
        lambda data: data.replace(b'"status"', b'"stat#s"'),
    ],
)
def test_a_damaged_file_is_refused_and_left_alone(tmp_path, damage):
    save(core := eventful_core(), tmp_path)
    path = tmp_path / "arqond.db"
    path.write_bytes(damaged := damage(path.read_bytes()))
    with pytest.raises(StateError, match=r"is damaged.*Restore a backup"):
        load(tmp_path, core)
    assert path.read_bytes() == damaged


def test_another_programs_database_is_refused(tmp_path):
    with closing(sqlite3.connect(tmp_path / "arqond.db")) as database:
        database.execute("CREATE TABLE recipes (name)")
    with pytest.raises(StateError, match="another program's"):
        Store(tmp_path)


def test_the_interval_changes_only_without_live_agreements(tmp_path):
    save(core := eventful_core(), tmp_path)
    with pytest.raises(
        StateError, match=r"now 0\.5 s, but live agreements \(2\) were made for 1 s"
    ):
        load(tmp_path, core, interval_us=500_000)
    for demand_id in list(core.state.ledger.live):
        core.controller.demands.terminate(demand_id, None, core.now_us)
    save(core, tmp_path)
    core.settings = replace(core.settings, interval_us=500_000)
    core.schedules.clear()
    core.start(load(tmp_path, core))
    assert core.submit().id == 5
    for _ in range(12):
        core.advance(0.25)
        assert core.controller.intervals.are_advancing(core.now_us)
    assert min(core.schedules) * 500_000 == 1006 * SECOND_US
    core.publishes = False
    core.advance(1)
    assert not core.controller.intervals.are_advancing(core.now_us)


def test_under_live_agreements_the_policy_changes_to_packed_alone(tmp_path):
    core = Core(policy=PolicyName.DIRECT)
    record = core.submit()
    save(core, tmp_path)
    core.settings = replace(core.settings, policy=PolicyName.PACKED)
    core.start(load(tmp_path, core))
    save(core, tmp_path)
    with pytest.raises(StateError, match=r"now direct, but live agreements \(1\) were made for"):
        load(tmp_path, core, policy=PolicyName.DIRECT)
    core.controller.demands.terminate(record.id, None, core.now_us)
    save(core, tmp_path)
    assert load(tmp_path, core, policy=PolicyName.DIRECT).records[0].id == record.id


def test_state_that_may_be_behind_publishes_nothing_twice_and_reuses_no_id(tmp_path):
    save(core := eventful_core(), tmp_path)
    core.advance(2)
    unsaved = core.submit("a3", "a2", instances=1)
    (tmp_path / "ballast").unlink()
    core.start(load(tmp_path, core))
    assert core.state.schedules.published == {}
    core.advance(4)
    assert "interval 1004 had no schedule" in core[1].history[3].reason.message
    assert core.submit(pairs=0).id > unsaved.id
