import sqlite3
from contextlib import closing
from dataclasses import fields, is_dataclass, replace

import pytest

from arqond.controller import why_not_change
from arqond.daemon.store import StateError, Store
from arqond.daemon.store.database import MIGRATIONS, open_database
from arqond.daemon.store.rows import RECORD, Row, unpack_schedule
from arqond.demands.record import Record
from arqond.model.network import Calibration, EndNode, Network
from arqond.model.settings import PolicyName
from arqond.model.task import Task
from arqond.model.time import SECOND_US
from arqond.network.drift import Measurement
from arqond.network.registry import Registration
from tests.support.core import (
    HEAVY,
    TWINS,
    Core,
    Wire,
    assert_holds_all,
    at,
    load_whole,
    refusal,
)
from tests.support.stored import Stored


def eventful_core():
    """With something in every table and most fields."""
    core = Core()
    controller = core.controller
    controller.register("a1", Registration(0, "boot", True, ("a2",)), core.now_us)
    controller.add_components(Network(end_nodes={"a4": EndNode(("west",))}))
    controller.measure_link("east", Measurement(30_000, 100 * SECOND_US))
    controller.measure_path(("b1", "east", "b2"), Measurement(20_000, 100 * SECOND_US))
    controller.drain("north")
    core.report(core.submit(instances=HEAVY, session="run ü", metadata={"basis": "X"}), 7)
    core.submit(instances=HEAVY), core.submit(pairs=0), core.submit("b1", "b2", instances=20)
    core.advance(3)
    core.set_fault("b2", "rebooting")
    return core


def save(core, directory):
    core.saved()
    with closing(Store(directory)) as store:
        store.write(core.written, must_sync=True)


def load(directory):
    with closing(Store(directory)) as store:
        return load_whole(store)


def objection(saved, core, **settings):
    was, wanted = saved.progress, replace(core.settings, **settings)
    return why_not_change(was.interval_us, was.policy, wanted, saved.records, core.now_us)


def test_all_that_is_written_is_read_back(tmp_path):
    save(core := eventful_core(), tmp_path)
    assert_holds_all(saved := load(tmp_path), core)
    assert saved.complete
    with closing(open_database(tmp_path / "arqond.db")) as database:
        pragmas = [
            database.execute(f"PRAGMA {p}").fetchone() for p in ("journal_mode", "synchronous")
        ]
    assert pragmas == [("wal",), (2,)]


def test_format_1_still_opens_whole(tmp_path, request):
    older_state(tmp_path, request, 1)
    saved = load(tmp_path)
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


def older_state(directory, request, version):
    (directory / "ballast").touch()
    with closing(sqlite3.connect(directory / "arqond.db")) as database:
        database.executescript((request.path.parent / f"state-v{version}.sql").read_text())
        return [RECORD.validate_json(*row) for row in database.execute("SELECT json FROM demands")]


def test_format_2_still_opens_whole_and_its_ended_demands_move(tmp_path, request):
    records = served, junk, live = older_state(tmp_path, request, 2)
    with closing(Store(tmp_path)) as store:
        assert store.load().records == [live]
        saved = load_whole(store)
    assert list(map(vars, saved.records)) == list(map(vars, records))
    assert saved.usage and len(saved.registry.peers) == 11
    assert all(each.schedule.length_us.all() for each in saved.schedules)
    with closing(Stored(tmp_path / "another")) as wire:
        terms, wire.now_us, wire.directory = wire.terms(instances=20), at(4), tmp_path
        wire.restart()
        assert [each["id"] for each in wire.pushes("a2", "demand")] == [served.id]
        assert wire.call("a1", "submit", key="served", demand=terms)["status"] == "satisfied"
        assert refusal(wire, "a1", "submit", key="junk", demand=terms).code == "key_conflict"
        wire.call("b1", "register", name="b1", role="end_node", boot="second")
        wire.restart()
        assert (wire[junk.id], wire[live.id].packets) == (junk, 7)
        assert wire.controller.view.peers.keys() == saved.registry.peers.keys()


def test_an_older_state_with_a_damaged_row_is_not_migrated(tmp_path, request):
    older_state(tmp_path, request, 2)
    with closing(sqlite3.connect(tmp_path / "arqond.db")) as database:
        database.executescript("UPDATE demands SET json = '{}' WHERE id = 2")
        with pytest.raises(StateError, match="is damaged"):
            Store(tmp_path)
        assert database.execute("PRAGMA user_version").fetchone() == (2,)
        assert database.execute("SELECT count(*) FROM demands").fetchone() == (3,)


def test_older_state_is_backed_up_and_then_migrated_and_newer_is_refused(tmp_path):
    save(core := eventful_core(), tmp_path)
    path = tmp_path / "arqond.db"
    with closing(open_database(path, [*MIGRATIONS, "ALTER TABLE demands ADD note;"])) as database:
        assert database.execute("SELECT count(*), max(note) FROM demands").fetchone() == (2, None)
    with pytest.raises(StateError, match=r"has format 4.*restore the backup"):
        Store(tmp_path)
    (tmp_path / "arqond.db.v3.backup").replace(path)
    assert_holds_all(load(tmp_path), core)


def test_a_migration_that_fails_changes_nothing(tmp_path):
    save(core := eventful_core(), tmp_path)
    with pytest.raises(StateError):
        open_database(tmp_path / "arqond.db", [*MIGRATIONS, "DROP TABLE demands; DROP TABLE none;"])
    assert_holds_all(load(tmp_path), core)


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
    save(eventful_core(), tmp_path)
    path = tmp_path / "arqond.db"
    path.write_bytes(damaged := damage(path.read_bytes()))
    with pytest.raises(StateError, match=r"is damaged.*Restore a backup"):
        load(tmp_path)
    assert path.read_bytes() == damaged


def test_another_programs_database_is_refused(tmp_path):
    with closing(sqlite3.connect(tmp_path / "arqond.db")) as database:
        database.execute("CREATE TABLE recipes (name)")
    with pytest.raises(StateError, match="another program's"):
        Store(tmp_path)


def test_the_interval_changes_only_without_live_agreements(tmp_path):
    save(core := eventful_core(), tmp_path)
    cause = objection(load(tmp_path), core, interval_us=500_000)
    assert "now 0.5 s, but accepted demands (2) were planned for 1 s" in cause
    for demand_id in list(core.state.ledger.live):
        core.controller.terminate(demand_id, None, core.now_us)
    save(core, tmp_path)
    core.settings = replace(core.settings, interval_us=500_000)
    core.schedules.clear()
    core.start(load(tmp_path))
    assert core.submit().id == 5
    for _ in range(12):
        core.advance(0.25)
        assert core.overview().advancing
    assert min(core.schedules) * 500_000 == 1006 * SECOND_US
    core.publishes = False
    core.advance(1)
    assert not core.overview().advancing


def test_under_live_agreements_the_policy_changes_to_packed_alone(tmp_path):
    core = Core(policy=PolicyName.DIRECT)
    record = core.submit()
    save(core, tmp_path)
    core.settings = replace(core.settings, policy=PolicyName.PACKED)
    core.start(load(tmp_path))
    save(core, tmp_path)
    cause = objection(load(tmp_path), core, policy=PolicyName.DIRECT)
    assert "now direct, but accepted demands (1) were planned for" in cause
    core.controller.terminate(record.id, None, core.now_us)
    save(core, tmp_path)
    assert objection(load(tmp_path), core, policy=PolicyName.DIRECT) is None


def test_state_that_may_be_behind_publishes_nothing_twice_and_reuses_no_id(tmp_path):
    save(core := eventful_core(), tmp_path)
    core.advance(2)
    unsaved = core.submit("a3", "a2", instances=1)
    (tmp_path / "ballast").unlink()
    core.start(load(tmp_path))
    assert core.state.schedules.published == {}
    core.advance(4)
    assert "interval 1004 was not ready" in core[1].history[3].reason.message
    assert core.submit(pairs=0).id > unsaved.id


def test_a_row_stores_every_field_of_its_model():
    from_the_file = {"paths", "calibrations", "maintenance", "groups", "path_model"}
    translated = {Task: {"skips"}, Record: {"broken"}, Network: from_the_file}
    for row in Row.__subclasses__():
        if is_dataclass(row.model):
            left_out = {field.name for field in fields(row.model)} - row.__annotations__.keys()
            assert left_out == translated.get(row.model, set())


def test_all_that_the_calendar_adds_is_read_back(tmp_path):
    calibrations = {"lock": Calibration(("west",), 1_500_000, period_us=10 * SECOND_US)}
    wire = Wire(replace(TWINS, calibrations=calibrations), keep_usage_days=1)
    outage = {"components": ["hub-w"], "start_us": at(50), "duration_us": SECOND_US}
    daily = {"timezone": "Europe/Amsterdam", "repeat": "FREQ=DAILY"}
    wire.call("op", "add_maintenance", name="cryostat", **outage, **daily)
    run = wire.book(3, 100, instances=7000)
    wire.call("a1", "amend", demand=run["id"], instances=7500)
    urgent = wire.book(22, 28, source="a3", by="op", preempt=True)
    rejected = wire.book(22, 28, source="a3")
    wire.advance(8, step_s=1)
    # Admission gives a task other start times only where first fit fails, which is rare.
    booking = wire.state.calendar.bookings[urgent["id"]]
    wire.state.book({urgent["id"]: replace(booking, later=((1025, booking.starts_us + 1),))})
    save(wire, tmp_path)
    assert_holds_all(saved := load(tmp_path), wire)
    task = wire[run["id"]].agreement.task
    assert task.pauses and len(task.skips) == 2 and wire[run["id"]].original
    assert wire[urgent["id"]].displaced and wire[rejected["id"]].reason.in_the_way
    assert saved.usage == wire.saved().usage != {}
    assert unpack_schedule(saved.schedules[-1].packed)[1].run_lengths_us


def test_a_calibration_is_read_back_as_one(tmp_path):
    core = Core(replace(TWINS, calibrations={"lock": Calibration(("west",), 1000)}))
    core.advance(1)
    save(core, tmp_path)
    saved = load(tmp_path)
    assert saved.bookings[0].task.is_calibration
    assert saved.schedules[-1].schedule.tasks == (saved.bookings[0].task,)
