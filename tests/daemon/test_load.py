"""A real daemon that is paused, short of open files, or left with dead connections."""

import os
import resource
import signal
import socket
import time
from contextlib import ExitStack
from pathlib import Path

import msgpack
import pytest

from arqond.daemon.peers import descriptors
from arqond.daemon.peers.connections import RESERVED, Connections
from tests.support.daemon import Daemon, Refused, dealer, demand_to, wait_for
from tests.support.patience import STEP_S, patient

pytestmark = patient


def send(peer, kind, **fields):
    peer.send(msgpack.packb({"v": 1, "type": kind, "id": 1, **fields}))


def replies(peer):
    while peer.poll(0):
        if (message := msgpack.unpackb(peer.recv()))["type"] in ("reply", "error"):
            yield message


def test_heartbeats_that_wait_out_a_pause_are_not_held_against_their_sender(tmp_path):
    """The peer sends only `clock_us`, and only while the daemon stands still."""
    health = {"heartbeat_s": 0.3, "dead_after_s": 2, "max_clock_offset_s": 0.1}
    with Daemon(tmp_path, health=health) as daemon, ExitStack() as stack:
        peers = {name: stack.enter_context(dealer(daemon.endpoint)) for name in ("alice", "bob")}

        def beat_in_a_pause():
            os.kill(daemon.process.pid, signal.SIGSTOP)
            for name, behind_us in ("alice", 0), ("bob", 3600 * 10**6):
                if any(each.get("code") == "not_registered" for each in replies(peers[name])):
                    send(peers[name], "register", name=name, role="end_node")
                send(peers[name], "heartbeat", clock_us=time.time_ns() // 1000 - behind_us)
            time.sleep(0.3)
            os.kill(daemon.process.pid, signal.SIGCONT)
            assert all(peer.poll(STEP_S * 1000) for peer in peers.values())
            down = daemon.logged("component down")
            return [line["component"] for line in down if "clock" in line["cause"]]

        assert all(peer.poll(STEP_S * 1000, 2) for peer in peers.values())
        wait_for(beat_in_a_pause)
        assert beat_in_a_pause() == ["bob"]


def test_overload_is_shown_and_passes(tmp_path):
    limits = {"requests_per_s": 1e9, "request_burst": 10**9}
    with Daemon(tmp_path, limits=limits) as daemon, daemon.peer("op", "operator") as op:
        with daemon.peer("alice") as alice, dealer(daemon.endpoint) as pest:
            send(pest, "register", name="pest", role="operator")

            def quote_under_load():
                for _ in range(2000):
                    send(pest, "nodes")
                list(replies(pest))
                if daemon.logged("overloaded; refusing quotes and new demands"):
                    try:
                        alice.call("quote", demand=demand_to("bob"))
                    except Refused as refused:
                        return refused
                return None

            assert "overloaded" in wait_for(quote_under_load).message
            assert daemon.metric("arqond_requests_shed_total") == 1
            assert not daemon.logged("component down")
        wait_for(lambda: daemon.logged("no longer overloaded"))
        wait_for(lambda: not op.call("status")["overloaded"])


def test_the_limit_on_open_files_is_raised_as_far_as_it_goes():
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard - 1, hard))
    try:
        assert descriptors.raise_open_files_limit() == hard
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))


def test_at_the_limit_the_daemon_says_so_serves_on_and_takes_peers_again(tmp_path):
    with Daemon(tmp_path) as daemon, daemon.peer("op", "operator") as op:
        pid, limit = daemon.process.pid, RESERVED + 70
        resource.prlimit(pid, resource.RLIMIT_NOFILE, (limit, limit))
        with ExitStack() as crowd:
            for _ in range(2 * limit):
                crowd.enter_context(dealer(daemon.endpoint))
            wait_for(lambda: daemon.logged("further peers cannot connect"))
            wait_for(lambda: len([*Path(f"/proc/{pid}/fd").iterdir()]) <= limit - RESERVED + 2)
            wait_for(lambda: "LimitNOFILE" in (op.call("status")["connection_fault"] or ""))
            wait_for(lambda: daemon.metric("arqond_open_files_short"))
            wait_for(lambda: "open files" in daemon.get("/readyz")[1])
            published = op.call("status")["published_intervals"]
            wait_for(lambda: op.call("status")["published_intervals"] > published)
        with daemon.peer("alice"):
            wait_for(lambda: not op.call("status")["connection_fault"])


def test_a_limit_that_is_too_low_for_the_network_is_reported_before_any_peer_comes(tmp_path):
    with Daemon(tmp_path) as daemon:
        resource.prlimit(daemon.process.pid, resource.RLIMIT_NOFILE, (110, 110))
        daemon.process.send_signal(signal.SIGHUP)
        (line,) = wait_for(lambda: daemon.logged("too few open files are allowed"))
        assert line["cause"].startswith("5 peers need 117 open files, and the limit is 110")


@pytest.mark.parametrize("host", ["127.0.0.1", "0.0.0.0"])
def test_only_a_silent_connection_that_is_not_spared_is_reaped(host):
    with ExitStack() as stack:
        listener = stack.enter_context(socket.socket())
        listener.bind(("127.0.0.1", 0))
        listener.listen()
        port, pairs = listener.getsockname()[1], []
        for _ in range(2):
            theirs = stack.enter_context(socket.create_connection(("127.0.0.1", port), STEP_S))
            pairs.append((theirs, stack.enter_context(listener.accept()[0])))
        (dead, _), (spared, its_end) = pairs
        connections = Connections(f"tcp://{host}:{port}")
        assert connections.reap(3600 * 10**6, ()) == 0
        assert (
            wait_for(lambda: connections.reap(20_000, {descriptors.inode_of(its_end.fileno())}))
            == 1
        )
        assert dead.recv(1) == b""
        its_end.send(b"x")
        assert spared.recv(1) == b"x"
