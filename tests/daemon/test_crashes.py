import os
import resource
import signal
from pathlib import Path

import numpy as np
import pytest

from tests.support.daemon import Refused, arqond, wait_for, wait_until


def accepted(peer, destination="bob", **terms):
    return peer.await_status(peer.submit(destination, **terms)["id"], "accepted")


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
        bonus = np.frombuffer(peer.schedules[peer.name, interval]["attempts"]["bonus"], bool)
        assert (~bonus).sum() == agreement["attempts_per_interval"]


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


def descendants(pid):
    threads = Path(f"/proc/{pid}/task").glob("*/children")
    children = [int(child) for thread in threads for child in thread.read_text().split()]
    return children + [each for child in children for each in descendants(child)]


def test_a_short_outage_changes_nothing(testbed):
    # Schedules run far enough ahead for a restart to fit.
    bed = testbed(scheduling={"offset": 60, "bonus": False}, health={"restart_grace_s": 30})
    demand = accepted(bed.alice, expiry_s=600)
    await_intervals(bed.alice, 2)
    key = "alice", demand["agreement"]["first_interval"]
    schedule = wait_for(lambda: bed.alice.schedules.get(key))
    family = descendants(bed.daemon.process.pid)
    bed.daemon.kill()
    assert len(family) == 3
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
    demand = accepted(bed.alice, expiry_s=600)
    for peer in (bed.alice, bed.bob):
        peer.call("report", demand=demand["id"], packets=30)
    await_intervals(bed.alice, 3)
    bed.daemon.kill()
    wait_until((newest_interval(bed.alice) + 2) * 500_000)
    bed.daemon.start()
    for peer in (bed.alice, bed.bob):
        wait_for(lambda peer=peer: peer.demands[demand["id"]]["agreement"]["revision"] > 1)
        told = peer.demands[demand["id"]]
        assert (told["reason"]["code"], told["agreement"]["instances"]) == ("interval_lost", 70)
        assert peer.republished == []


def test_a_second_daemon_is_refused_and_sigterm_stops_the_first_cleanly(testbed):
    daemon = testbed().daemon
    second = arqond("run", "--config", daemon.config)
    assert second.returncode == os.EX_TEMPFAIL
    assert f"another arqond (process {daemon.process.pid}) is using" in second.stderr
    family = descendants(daemon.process.pid)
    assert daemon.stop() == 0
    wait_for(lambda: not any(map(is_running, family)))
    wait_for(lambda: daemon.logs[-1]["event"] == "stopped")
    assert all("level" in line for line in daemon.logs)


def test_with_the_bonus_cut_off_at_once_every_agreement_is_met(testbed):
    bed = testbed(scheduling={"bonus_cutoff": 0, "offset": 4})
    demand = accepted(bed.alice)
    await_intervals(bed.alice, 3)
    assert_met(bed.alice, demand)
    assert bed.daemon.metric("arqond_bonus_cutoffs_total") >= 2
    assert bed.daemon.metric("arqond_schedules_late_total") == 0


def test_with_its_workers_killed_again_and_again_every_agreement_is_met(testbed):
    bed = testbed(scheduling={"offset": 4})
    demand = accepted(bed.alice)
    for _ in range(5):
        os.kill(pid := bed.daemon.worker_pid("schedule"), signal.SIGKILL)
        wait_for(lambda pid=pid: bed.daemon.worker_pid("schedule") != pid)
    os.kill(bed.daemon.worker_pid("admission"), signal.SIGKILL)
    bed.peer("dave")
    accepted(bed.peer("carol"), "dave")
    await_intervals(bed.alice, 5)
    assert_met(bed.alice, demand)
    assert bed.alice.demands[demand["id"]] == demand
    assert bed.daemon.metric("arqond_schedules_late_total") == 0


def test_a_pause_publishes_nothing_twice_or_stale_and_kills_no_peer(testbed):
    bed = testbed(health={"dead_after_s": 2})
    demand = accepted(bed.alice)
    await_intervals(bed.alice, 1)
    bed.daemon.process.send_signal(signal.SIGSTOP)
    skipped = newest_interval(bed.alice) + 3
    wait_until((skipped + 2) * 500_000)
    bed.daemon.process.send_signal(signal.SIGCONT)
    wait_for(lambda: bed.alice.demands[demand["id"]]["agreement"]["revision"] > 1)
    assert ("alice", skipped) not in bed.alice.schedules
    assert bed.alice.republished == bed.daemon.logged("component down") == []


def test_a_full_disk_refuses_new_demands_and_serves_old_ones(testbed):
    bed = testbed(scheduling={"offset": 4})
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
    assert {each["status"] for each in bed.bob.demands.values() if each != demand} <= {"cancelled"}
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
    wait_for(lambda: bed.op.call("status")["storage_ok"])
    accepted(bed.alice)
    assert (bed.daemon.state_dir / "ballast").exists()
