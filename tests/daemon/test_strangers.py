import stat
import subprocess
import sys

import msgpack
import pytest
import zmq
from zmq.utils.monitor import recv_monitor_message

from tests.support.daemon import Daemon, Refused, dealer, wait_for
from tests.support.patience import PROCESS_S, STEP_S, patient

pytestmark = patient


def serve_through_a_flood(bed):
    def await_count(series):
        wait_for(lambda: bed.daemon.metric(series), PROCESS_S)

    bed.peer("dave")
    command = [sys.executable, "-m", "tests.support.flood", bed.daemon.endpoint, "carol", "dave"]
    with subprocess.Popen(command) as flood:
        try:
            await_count('arqond_requests_refused_total{code="rate_limited"}')
            for _ in range(3):
                demand = bed.alice.await_status(bed.alice.submit("bob")["id"], "accepted")
                key = "alice", demand["agreement"]["first_interval"]
                wait_for(lambda key=key: any(each >= key for each in list(bed.alice.schedules)))
                assert key in bed.alice.schedules
                assert demand["id"] in [
                    each["demand"] for each in bed.alice.schedules[key]["tasks"]
                ]
                for peer in (bed.alice, bed.bob):
                    peer.call("report", demand=demand["id"], packets=100)
                assert bed.alice.await_status(demand["id"], "satisfied")["sequence"] == 3
            await_count('arqond_messages_dropped_total{cause="not_reading"}')
            assert flood.poll() is None
        finally:
            flood.kill()
    assert bed.op.call("status")["late_schedules"] == 0


def test_a_flood_delays_no_schedule_and_starves_no_one(testbed, stalls):
    tables = {"scheduling": {"interval_s": 1}, "limits": {"max_share": 0.5}}
    stalls.retry(lambda: serve_through_a_flood(testbed(**tables)), allowed_s=2)


def test_bad_frames_on_the_socket_harm_nothing(testbed):
    bed = testbed()
    with dealer(bed.daemon.endpoint) as stranger:
        stranger.rcvtimeo = STEP_S * 1000
        for frames, code in [
            ([b"\xc1"], "malformed"),
            ([b"", b""], "malformed"),
            ([bytes(70_000)], "too_large"),
        ]:
            stranger.send_multipart(frames)
            assert msgpack.unpackb(stranger.recv())["code"] == code
        with stranger.get_monitor_socket(zmq.EVENT_DISCONNECTED) as monitor:
            stranger.send(bytes(2**20))
            assert monitor.poll(STEP_S * 1000)
            stranger.disable_monitor()
    assert bed.alice.call("status")["components_up"] == 3
    assert bed.daemon.get("/metrics", {"Host": "rebound.invalid"})[0] == 403


def handshake_of(endpoint, key_file):
    with dealer(None, key_file) as socket, socket.get_monitor_socket() as monitor:
        socket.connect(endpoint)
        try:
            while monitor.poll(STEP_S * 1000):
                event = recv_monitor_message(monitor)["event"]
                if event.name.startswith("HANDSHAKE") or event == zmq.EVENT_DISCONNECTED:
                    return event
        finally:
            socket.disable_monitor()
    raise TimeoutError


def test_keys_let_in_only_the_enrolled_and_revoking_needs_no_restart(testbed):
    # In intervals this long no stall costs a schedule, which would be another reason to revise.
    bed = testbed(keys=True, scheduling={"interval_s": 3600})
    daemon, key_file = bed.daemon, bed.daemon.key_file("bob")
    assert stat.S_IMODE(key_file.stat().st_mode) == 0o600
    assert handshake_of(daemon.endpoint, None) != zmq.EVENT_HANDSHAKE_SUCCEEDED
    assert handshake_of(daemon.endpoint, key_file) == zmq.EVENT_HANDSHAKE_SUCCEEDED
    with pytest.raises(Refused, match="this key is for the end_node bob"):
        bed.bob.call("register", name="op", role="operator")
    demand = bed.alice.await_status(bed.alice.submit("bob", expiry_s=86_400)["id"], "accepted")

    assert daemon.keys("revoke", "bob").exit_code == 0
    suspended = bed.alice.await_status(demand["id"], "suspended")
    assert suspended["reason"]["message"] == "bob is down: its key was revoked"
    with pytest.raises(Refused, match="revoked"):
        bed.bob.call("status")
    assert handshake_of(daemon.endpoint, key_file) == zmq.EVENT_HANDSHAKE_FAILED_AUTH

    assert daemon.keys("add", "bob", "--replace", "--out", daemon.directory).exit_code == 0
    wait_for(lambda: len(daemon.logged("keys loaded", enrolled=6)) == 1)
    bed.peer("bob")
    bed.alice.await_status(demand["id"], "accepted")


def test_the_keys_command_names_each_mistake_and_loses_no_key(tmp_path):
    daemon = Daemon(tmp_path, keys=True)
    before = daemon.key_file("alice").read_text()
    mistakes = {
        ("add", "alice", "--out", tmp_path): "alice has a key; --replace",
        ("add", "alise", "--out", tmp_path): "did you mean alice?",
        ("add", "hub-a", "--role", "end_node"): "hub-a has the role component",
        ("revoke", "alice", "nobody"): "'nobody' has no key",
    }
    for arguments, message in mistakes.items():
        result = daemon.keys(*arguments)
        assert (result.exit_code, message in result.stderr) == (2, True), result.stderr
    assert daemon.key_file("alice").read_text() == before
    assert daemon.keys("add", "../up", "--role", "operator", "--out", tmp_path).exit_code == 0
    assert (tmp_path / "..%2Fup.key").exists()
    assert len(daemon.keys("list").stdout.splitlines()) == 7
