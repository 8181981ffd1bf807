import os
import resource
import signal
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from tests.support.daemon import Refused, wait_for, wait_until
from tests.support.forked import Forked
from tests.support.patience import patient

pytestmark = patient

INTERVAL_US = 500_000
AHEAD = {"offset": 4}
AHEAD_S = 2
"""The time that a schedule then has to be made, stored, published and acknowledged."""


def accepted(peer, destination="bob"):
    demand = peer.submit(destination, expiry_s=3600)
    return peer.await_status(demand["id"], "accepted")


def revision(peer, demand):
    return peer.demands[demand["id"]]["agreement"]["revision"]


def current_interval():
    return time.time_ns() // 1000 // INTERVAL_US


def newest_interval(peer):
    return max((interval for _, interval in list(peer.schedules)), default=0)


def await_intervals(peer, count):
    target = wait_for(lambda: newest_interval(peer)) + count
    wait_for(lambda: newest_interval(peer) >= target)


def assert_met(peer, demand):
    agreement = demand["agreement"]
    intervals = range(agreement["first_interval"], newest_interval(peer) + 1)
    assert intervals
    for interval in intervals:
        assert (peer.name, interval) in peer.schedules
        bonus = np.frombuffer(peer.schedules[peer.name, interval]["attempts"]["bonus"], bool)
        assert (~bonus).sum() == agreement["attempts_per_interval"]


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


def descendants(pid):
    children = []
    for thread in Path(f"/proc/{pid}/task").glob("*/children"):
        with suppress(FileNotFoundError, ProcessLookupError):
            children += map(int, thread.read_text().split())
    return children + [each for child in children for each in descendants(child)]


def test_a_short_outage_changes_nothing(testbed):
    # Schedules run far enough ahead for a slow restart to fit.
    bed = testbed(scheduling={"interval_s": 1, "offset": 100, "bonus": False})
    demand = accepted(bed.alice)
    await_intervals(bed.alice, 2)
    key = "alice", demand["agreement"]["first_interval"]
    schedule = wait_for(lambda: bed.alice.schedules.get(key))
    family = descendants(bed.daemon.process.pid)
    bed.daemon.kill()
    assert len(family) == 5
    wait_for(lambda: not any(map(is_running, family)))
    bed.daemon.start()
    await_intervals(bed.alice, 2)
    assert bed.alice.call("get_schedule", component="alice", interval=key[1]) == schedule
    assert bed.alice.call("get_demand", demand=demand["id"])["agreement"] == demand["agreement"]
    again = bed.alice.call("register", name="alice", role="end_node", boot="first")
    assert again["node_id"] == bed.alice.welcome["node_id"]
    assert bed.alice.submit("bob")["id"] == demand["id"] + 1
    assert bed.alice.republished == bed.hub.republished == []


def test_an_outage_that_costs_intervals_is_made_up_for_and_told(testbed):
    bed = testbed()
    demand = accepted(bed.alice)
    for peer in (bed.alice, bed.bob):
        peer.call("report", demand=demand["id"], packets=30)
    await_intervals(bed.alice, 3)
    bed.daemon.kill()
    wait_until((current_interval() + 4) * INTERVAL_US)
    # A stall may have cost an interval already.
    before = max(revision(peer, demand) for peer in (bed.alice, bed.bob))
    bed.daemon.start()
    for peer in (bed.alice, bed.bob):
        wait_for(lambda peer=peer: revision(peer, demand) > before)
        told = peer.demands[demand["id"]]
        assert (told["reason"]["code"], told["agreement"]["instances"]) == ("interval_lost", 70)
        assert peer.republished == []


def test_a_second_daemon_is_refused_and_sigterm_stops_the_first_cleanly(testbed):
    # A forked daemon would skip the interpreter's own exit.
    daemon = testbed(env=os.environ).daemon
    second = Forked("run", "--config", daemon.config)
    with second.stderr as errors:
        assert f"another arqond (process {daemon.process.pid}) is using" in errors.read()
    assert second.wait() == os.EX_TEMPFAIL
    family = descendants(daemon.process.pid)
    assert daemon.stop() == 0
    wait_for(lambda: not any(map(is_running, family)))
    wait_for(lambda: daemon.logs[-1]["event"] == "stopped")
    assert all("level" in line for line in daemon.logs)


def test_with_the_bonus_cut_off_at_once_every_agreement_is_met(testbed, stalls):
    def trial():
        bed = testbed(scheduling=AHEAD | {"bonus_cutoff": 0})
        demand = accepted(bed.alice)
        await_intervals(bed.alice, 3)
        assert_met(bed.alice, demand)
        assert bed.daemon.metric("arqond_bonus_cutoffs_total") >= 2
        assert bed.daemon.metric("arqond_schedules_late_total") == 0

    stalls.retry(trial, AHEAD_S)


def test_with_its_workers_killed_again_and_again_every_agreement_is_met(testbed, stalls):
    def trial():
        bed = testbed(scheduling=AHEAD)
        demand = accepted(bed.alice)
        for _ in range(5):
            pid = bed.daemon.worker_pid("schedule")
            # The daemon itself kills one that a stall makes overrun.
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
            wait_for(lambda pid=pid: bed.daemon.worker_pid("schedule") != pid)
        os.kill(bed.daemon.worker_pid("admission"), signal.SIGKILL)
        bed.peer("dave")
        accepted(bed.peer("carol"), "dave")
        await_intervals(bed.alice, 5)
        assert_met(bed.alice, demand)
        assert bed.alice.demands[demand["id"]] == demand
        assert bed.daemon.metric("arqond_schedules_late_total") == 0

    stalls.retry(trial, AHEAD_S)


def test_a_pause_publishes_nothing_twice_or_stale_and_kills_no_peer(testbed, stalls):
    def trial():
        bed = testbed(health={"dead_after_s": 2})
        demand = accepted(bed.alice)
        await_intervals(bed.alice, 1)
        bed.daemon.process.send_signal(signal.SIGSTOP)
        skipped = current_interval() + 5
        wait_until((skipped + 2) * INTERVAL_US)
        before = revision(bed.alice, demand)
        bed.daemon.process.send_signal(signal.SIGCONT)
        wait_for(lambda: revision(bed.alice, demand) > before)
        assert ("alice", skipped) not in bed.alice.schedules
        assert bed.alice.republished == bed.daemon.logged("component down") == []

    stalls.retry(trial, allowed_s=2, disk=False)


def test_a_full_disk_refuses_new_demands_and_serves_old_ones(testbed, stalls):
    def trial():
        bed = testbed(scheduling=AHEAD)
        demand = accepted(bed.alice)
        # Every write past the first byte of a file now fails, as on a full disk.
        pid, unlimited = bed.daemon.process.pid, resource.RLIM_INFINITY
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (1, unlimited))
        with pytest.raises(Refused, match="storage_failed"):
            bed.alice.submit("bob")
        await_intervals(bed.alice, 3)
        assert_met(bed.alice, demand)
        assert bed.daemon.get("/readyz")[0] == 503
        assert [each["id"] for each in bed.op.call("list_demands")["demands"]] == [demand["id"]]
        others = [each for each in bed.bob.demands.values() if each != demand]
        assert {each["status"] for each in others} <= {"cancelled"}
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
        wait_for(lambda: bed.op.call("status")["storage_ok"])
        accepted(bed.alice)
        assert (bed.daemon.state_dir / "ballast").exists()

    stalls.retry(trial, AHEAD_S)
