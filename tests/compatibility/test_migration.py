"""What release 0.1.0 promised, in format 1, is served from the calendar."""

import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace

import pytest

from arqond.controller.events import BookingRefused
from arqond.daemon.store import Store
from arqond.model.network import Calibration
from arqond.model.settings import PolicyName
from tests.compatibility.harness import PATIENCE_S, PROGRAMS
from tests.support.core import TWINS, Wire, assert_served_as_agreed, at, load_whole, with_parts

pytestmark = pytest.mark.timeout(2 * PATIENCE_S)

DAY = 86_400
CALIBRATIONS = {
    "each": Calibration(("west", "jw"), 20_000),
    "fourth": Calibration(("west",), 300_000, every=4),
}


@pytest.fixture(scope="module")
def stored(release, released, tmp_path_factory):
    if release.name != "0.1.0":
        pytest.skip("only the first release writes format 1")
    directory = tmp_path_factory.mktemp("format-1")
    return directory, released.json(PROGRAMS / "first_format.py", directory)


def format_of(path):
    with closing(sqlite3.connect(path)) as database:
        return database.execute("PRAGMA user_version").fetchone()[0]


@pytest.mark.parametrize("policy", PolicyName)
def test_demands_reservations_and_calibrations_are_served_as_agreed(stored, policy, tmp_path):
    state, was = shutil.copytree(stored[0] / policy, tmp_path / "state"), stored[1][policy]
    demands = running, reserved, suspended = [was[n] for n in ("running", "reserved", "suspended")]
    assert (suspended["status"], was["another day"]) == ("suspended", "rejected")

    wire = Wire(replace(TWINS, calibrations=CALIBRATIONS), policy=policy)
    wire.now_us, wire.written, wire.schedules = at(3), None, {}
    wire.inbox.clear()
    with closing(Store(state)) as store:
        wire.start(with_parts(load_whole(store)))
    assert [format_of(state / name) for name in ("arqond.db", "arqond.db.v1.backup")] == [3, 1]
    # The end node of the suspended reservation stays away for longer than the grace.
    del wire.peers["a3"]
    wire.bring_up()
    assert wire.shown(running)["packets"] == 7
    wire.advance(15, step_s=1)
    # The rarer calibration now takes whole intervals, so demands are revised around it.
    assert wire.seconds_with("west", running)[:3] == [3, 4, 5]
    assert_served_as_agreed(wire, running, since=1006)
    assert wire.shown(running)["agreement"]["last_interval"] == running["last_interval"]
    assert wire.seconds_with("west", "each") == list(range(3, 21))
    assert wire.seconds_with("west", "fourth") == [4, 8, 12, 16, 20]
    assert wire.call("op", "status")["calibration_faults"] == {}

    wire.start_again(state)
    assert wire.book(DAY, DAY + 10, instances=1000)["status"] == "rejected"
    if policy is PolicyName.PACKED:
        assert wire.book(200_000, 200_010, instances=1000)["status"] == "accepted"
    wire.leap_to(DAY - 10)
    wire.call("a3", "register", name="a3", role="end_node")
    wire.advance(18, step_s=1)
    for each in reserved, suspended:
        assert_served_as_agreed(wire, each)
    statuses = {change["status"] for each in demands for change in wire.shown(each)["history"]}
    assert "cancelled" not in statuses and not wire.of_kind(BookingRefused)
