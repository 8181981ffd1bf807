"""Today's daemon finds in a release's state and keys all that the release itself found there."""

import pytest

from tests.compatibility import state
from tests.compatibility.compare import changed_values
from tests.compatibility.harness import PATIENCE_S

pytestmark = pytest.mark.timeout(2 * PATIENCE_S)


def test_the_daemon_opens_the_state_whole(today, release, tmp_path):
    recorded = release.read("state")
    with state.reopened(today, release, tmp_path) as (daemon, clock):
        found = state.examine(daemon, clock, recorded["submissions"])
    assert list(changed_values(recorded["found"], found)) == []


def test_the_recorded_state_has_some_of_everything(release):
    recorded = release.read("state")
    found, ids = recorded["found"], [each["id"] for each in recorded["submissions"]]
    statuses = {demand["status"] for demand in found["demands"]}
    assert statuses >= {"accepted", "suspended", "satisfied", "terminated", "rejected", "failed"}
    assert found["demands"][0]["reported"] == {"alice": 7, "carol": 5}
    assert found["keys"] == ids
    assert found["keys of an ended session"] == [ids[0], ids[0]]
    assert found["status"]["drained"] and found["nodes"]["spare"]["drained"]
    assert found["nodes"]["fibre"]["rate_hz"] < 200
    assert found["routes"]["bob"][0]["fidelity"] < found["nodes"]["egi-a"]["fidelity"]
    assert all(schedule["tasks"] for schedule in found["schedules"][1:])
    before, after = found["bookings"]
    reserved = {str(demand["id"]) for demand in found["demands"] if demand["start_us"]}
    assert after.keys() - before.keys() == reserved != set()
    assert before["relock"] != [0]
    assert found["a new id is unused"]
