"""Tunnels, bad links, host names and wrong ports, between a peer and a real daemon."""

import socket
import subprocess
import sys
import threading
from contextlib import asynccontextmanager

import anyio
import pytest
import zmq

import agents
from agents.concurrency import background
from agents.transport.connection import Connection
from agents.transport.endpoint import parse_endpoint
from arqond.protocol.credentials import Credentials
from arqond.protocol.requests import Register
from hardware_stubs.demo.processes import free_ports
from tests.support.async_time import skip_ahead, until
from tests.support.daemon import Daemon
from tests.support.forwarder import Forwarder, listening, port_of
from tests.support.patience import STEP_S, patient

pytestmark = [pytest.mark.anyio, patient]

TIMEOUT_S = 1000


def has_ipv6():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        return False
    return True


needs_ipv6 = pytest.mark.skipif(not has_ipv6(), reason="this host has no IPv6 on loopback")


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    with Daemon(tmp_path_factory.mktemp("keyless")) as started:
        yield started


@pytest.fixture(scope="module")
def keyed(tmp_path_factory):
    with Daemon(tmp_path_factory.mktemp("keyed"), keys=True) as started:
        yield started


@pytest.fixture(autouse=True)
def names(monkeypatch):
    """The only host names that there are. A value is a list of addresses, or a function."""
    known, numeric = {}, socket.getaddrinfo

    def look_up(host, port, *arguments, **options):
        found = known.get(host, [host])
        return [
            each
            for address in (found() if callable(found) else found)
            for each in numeric(address, port, type=socket.SOCK_STREAM, flags=socket.AI_NUMERICHOST)
        ]

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    monkeypatch.setattr("agents.transport.dialler.LONGEST_PAUSE_S", 0.05)
    monkeypatch.setattr("agents.transport.dialler.HEAD_START_S", 0.05)
    return known


def peer(endpoint, key_file=None, **changes):
    key = key_file and Credentials.read(key_file).model_copy(update=changes)
    return Connection(endpoint, Register(name="alice", role="end_node"), key)


@asynccontextmanager
async def trying(connection):
    """As an agent does."""

    async def stay():
        async with connection.open(None):
            await anyio.sleep_forever()

    async with background() as tasks:
        tasks.start_soon(stay)
        yield connection


async def assert_unreachable(connection, cause):
    async def time_out_once_seen():
        await until(lambda: cause in connection._trouble)
        skip_ahead(TIMEOUT_S)

    with pytest.raises(agents.Unreachable, match=f"in {TIMEOUT_S} s: .*{cause}"):
        async with background() as tasks:
            tasks.start_soon(time_out_once_seen)
            async with connection.open(TIMEOUT_S):
                pass


async def hurry(condition):
    """Lets the peer's limits pass sooner, and leaves the daemon a real moment to answer."""
    for _ in range(STEP_S * 10):
        if condition():
            return
        skip_ahead(1)
        await anyio.sleep(0.1)
    pytest.fail("the condition never held")


@pytest.mark.parametrize("keys", [False, True])
async def test_an_agent_outlasts_a_tunnel_whose_far_end_is_down(daemon, keyed, keys, caplog):
    far = keyed if keys else daemon
    with Forwarder(far.endpoint).open() as tunnel:
        tunnel.far_end_up = False
        async with trying(peer(tunnel.endpoint, far.key_file("alice"))) as connection:
            await until(lambda: tunnel.accepted > 10)
            tunnel.far_end_up = True
            await until(lambda: connection.connected)
            tunnel.far_end_up, tunnel.accepted = False, 0
            tunnel.cut()
            await until(lambda: tunnel.accepted > 10)
            tunnel.far_end_up = True
            await until(lambda: connection.registrations == 2)
    assert caplog.text.count(f"far end is down; still trying {tunnel.endpoint}") == 1
    assert caplog.text.count("far end is down; reconnecting") == 1
    assert not [message for message in caplog.messages if "key" in message]


def answering(answer):
    def serve(line):
        line.sendall(answer)
        while line.recv(1024):
            pass

    return serve


@pytest.mark.parametrize(
    ("serve", "cause"),
    [
        (lambda line: None, "accepted and then closed"),
        (answering(b""), "nothing comes back"),
        (answering(b"\xff\0\0"), "nothing comes back"),
        (answering(b"SSH-2.0-OpenSSH_9.2\r\n"), "an SSH server"),
        (answering(b"HTTP/1.1 400 Bad Request\r\n\r\n"), "a web server"),
        (answering(b"220 ready\r\n"), "is not arqond"),
    ],
    ids=["closes", "silent", "breaks off", "ssh", "http", "other"],
)
@pytest.mark.parametrize("keys", [False, True])
async def test_a_client_waits_out_its_timeout_and_says_what_listens(
    keyed, serve, cause, keys, caplog
):
    with listening(serve) as port:
        key_file = keyed.key_file("alice") if keys else None
        await assert_unreachable(peer(f"tcp://127.0.0.1:{port}", key_file), cause)
    assert not caplog.messages


async def test_the_port_of_the_page_is_recognised(daemon):
    await assert_unreachable(peer(f"tcp://{daemon.http}"), "the daemon's page")


async def test_an_agent_says_at_its_first_start_that_nothing_listens(tmp_path_factory, caplog):
    absent = tmp_path_factory.mktemp("ipc") / "absent"
    for endpoint in (f"tcp://127.0.0.1:{free_ports(1)[0]}", f"ipc://{absent}"):
        async with trying(peer(endpoint)):
            await until(lambda: caplog.messages)
        assert caplog.messages[0].startswith("alice: nothing listens there")
        assert caplog.messages[0].endswith(f"still trying {endpoint}")
        caplog.clear()


async def test_a_host_that_drops_packets_is_said_not_to_answer(caplog):
    # Linux ignores a caller while the listener's queue is full.
    with (
        socket.create_server(("127.0.0.1", 0), backlog=0) as full,
        socket.create_connection(full.getsockname()),
    ):
        async with trying(peer(f"tcp://127.0.0.1:{full.getsockname()[1]}")):
            await hurry(lambda: caplog.messages)
    assert "nothing answers" in caplog.messages[0]


async def test_faults_of_the_key_are_still_told_through_a_tunnel(daemon, keyed):
    key_file, other = keyed.key_file("alice"), zmq.curve_keypair()[0].decode()
    with Forwarder(keyed.endpoint).open() as locked, Forwarder(daemon.endpoint).open() as unlocked:
        for connection, cause in [
            (peer(locked.endpoint), "asks for a key file"),
            (peer(locked.endpoint, key_file, server_key=other), "made for another daemon"),
            (peer(unlocked.endpoint, key_file), "runs without keys"),
        ]:
            with pytest.raises(agents.KeyRefused, match=cause):
                async with connection.open(STEP_S):
                    pass


async def test_a_peer_that_was_let_in_outlasts_a_daemon_that_asks_for_keys(daemon, keyed, caplog):
    with Forwarder(daemon.endpoint).open() as tunnel:
        async with peer(tunnel.endpoint).open(STEP_S) as connection:
            tunnel.far_port = port_of(keyed.endpoint)
            tunnel.cut()
            await until(lambda: "asks for a key file; reconnecting" in caplog.text)
            tunnel.far_port = port_of(daemon.endpoint)
            await until(lambda: connection.registrations == 2)


@pytest.mark.parametrize(
    ("keys", "step"),
    [(False, b"\xff"), (False, b"READY"), (False, b"register"), (True, b"HELLO")],
)
async def test_a_connection_that_stalls_as_it_opens_is_replaced(daemon, keyed, keys, step):
    far = keyed if keys else daemon
    with Forwarder(far.endpoint).open() as tunnel:
        tunnel.stalls_at = step
        async with trying(peer(tunnel.endpoint, far.key_file("alice"))) as connection:
            await until(lambda: tunnel.stalled)
            tunnel.stalls_at = None
            # Only a limit of 5 s passes in this, and not libzmq's own of 30 s.
            skip_ahead(5)
            await until(lambda: connection.connected, 25)


async def test_stalled_handshakes_are_not_blamed_on_the_key(keyed):
    with Forwarder(keyed.endpoint).open() as tunnel:
        tunnel.stalls_at = b"HELLO"
        async with trying(peer(tunnel.endpoint, keyed.key_file("alice"))) as connection:
            for count in range(1, 5):
                await until(lambda count=count: len(tunnel.stalled) >= count)
                skip_ahead(60)
            tunnel.stalls_at = None
            await hurry(lambda: connection.connected)


async def test_a_link_that_falls_silent_is_named_and_left(scripted, caplog):
    scripted.dead_after_us = 200_000
    with Forwarder(scripted.endpoint).open() as tunnel:
        async with peer(tunnel.endpoint).open(STEP_S) as connection:
            tunnel.stalls_at = b""
            await until(lambda: not connection.connected)
            await hurry(lambda: "nothing comes back" in caplog.text)
            tunnel.stalls_at = None
            await hurry(lambda: connection.connected)
    assert "the link to it, has fallen silent" in caplog.messages[0]
    assert not [message for message in caplog.messages if "key" in message]


async def test_a_peer_is_not_replaced_by_its_own_delayed_registration(daemon):
    with Forwarder(daemon.endpoint).open() as tunnel:
        tunnel.stalls_at = b"register"
        async with trying(peer(tunnel.endpoint)) as connection:
            await until(lambda: tunnel.stalled)
            tunnel.stalls_at = None
            await hurry(lambda: connection.connected)
            tunnel.stalled[0]()
            await until(lambda: connection.check() or connection.registrations == 2)


async def test_a_slow_daemon_is_given_ever_longer_to_answer(scripted):
    scripted.answers["register"] = lambda request: None
    async with trying(peer(scripted.endpoint)) as connection:
        for count, limit_s in enumerate([5, 10, 20, 40, 60, 60], 1):
            await until(lambda count=count: len(scripted.of("register")) == count)
            assert connection._patience.limit_s == limit_s
            skip_ahead(limit_s)


async def test_an_unknown_name_is_called_so_and_tried_again(daemon, names, caplog):
    endpoint = f"tcp://controller.test:{port_of(daemon.endpoint)}"
    await assert_unreachable(peer(endpoint), "the host name 'controller.test' is unknown")
    async with trying(peer(endpoint)) as connection:
        await until(lambda: "'controller.test' is unknown; still trying" in caplog.text)
        names["controller.test"] = ["127.0.0.1"]
        await until(lambda: connection.connected)


async def test_a_name_service_that_fails_is_told_apart_and_outlasted(daemon, names):
    def failing():
        raise socket.gaierror(socket.EAI_AGAIN, "Temporary failure")

    with Forwarder(daemon.endpoint).open() as tunnel:
        endpoint = f"tcp://controller.test:{port_of(tunnel.endpoint)}"
        names["controller.test"] = ["127.0.0.1"]
        async with peer(endpoint).open(STEP_S) as connection:
            names["controller.test"] = failing
            tunnel.cut()
            await until(lambda: connection.registrations == 2)
        await assert_unreachable(peer(endpoint), "could not be looked up")


@needs_ipv6
@pytest.mark.parametrize(
    ("addresses", "listens_on"),
    [(["::1"], "::1"), (["::1", "127.0.0.1"], "::1"), (["::1", "127.0.0.1"], "127.0.0.1")],
)
async def test_a_name_leads_to_the_daemon_in_either_family(daemon, names, addresses, listens_on):
    names["controller.test"] = addresses
    with Forwarder(daemon.endpoint).open(listens_on) as tunnel:
        for endpoint in (tunnel.endpoint, f"tcp://controller.test:{port_of(tunnel.endpoint)}"):
            async with peer(endpoint).open(STEP_S):
                pass


@pytest.mark.parametrize("serve", [lambda line: None, answering(b"")], ids=["closes", "silent"])
async def test_a_dead_address_does_not_hide_the_next(daemon, names, serve):
    names["controller.test"] = ["127.0.0.2", "127.0.0.1"]
    with listening(serve, "127.0.0.2", port_of(daemon.endpoint)) as port:
        async with peer(f"tcp://controller.test:{port}").open(STEP_S):
            pass


async def test_a_lookup_that_hangs_holds_up_neither_the_loop_nor_the_exit(names):
    threads, release = [], threading.Event()

    def hanging():
        threads.append(threading.current_thread())
        release.wait()
        return ["127.0.0.1"]

    names["slow.test"] = hanging
    try:
        await assert_unreachable(peer("tcp://slow.test:5570"), "has not finished")
        await until(lambda: threads)
        assert threads[0].daemon
    finally:
        release.set()


@pytest.mark.parametrize(
    ("endpoint", "cause"),
    [
        ("", "must begin with tcp://"),
        ("controller", "must begin with tcp://"),
        ("controller:5570", "must begin with tcp://"),
        ("TCP://controller:5570", "must begin with tcp://"),
        ("http://controller:9570/", "not that of its page"),
        ("tcp://controller", "no port"),
        ("tcp://controller:", "no port"),
        ("tcp://[::1]", "no port"),
        ("tcp://:5570", "no host"),
        ("tcp://controller:0", "from 1 to 65535"),
        ("tcp://controller:65536", "from 1 to 65535"),
        ("tcp://controller:arqon", "from 1 to 65535"),
        ("tcp://controller:5570/", "nothing may follow"),
        ("tcp://controller:5570 ", "has a space"),
        ("tcp://::1:5570", "in brackets"),
        ("tcp://*:5570", "only for the daemon"),
        ("tcp://lab..test:5570", "neither a name nor an address"),
        ("tcp://me@controller:5570", "neither a name nor an address"),
        ("ipc://", "no path"),
        ("ipc:///" + "x" * 200, "too long"),
    ],
    ids=lambda value: value[:30],
)
async def test_a_mistyped_endpoint_is_explained(endpoint, cause):
    with pytest.raises(agents.BadArgument, match=f"is not an endpoint .*: .*{cause}"):
        async with peer(endpoint).open(STEP_S):
            pass


async def test_an_address_to_send_from_is_kept():
    (address,) = await parse_endpoint("tcp://127.0.0.2:0;127.0.0.1:5570").addresses()
    assert address.for_zmq == "tcp://127.0.0.2:0;127.0.0.1:5570"


FORKING = """
import asyncio, gc, os, sys, agents

async def child(inherited):
    try:
        await inherited.discover()
    except agents.Closed as error:
        print(error)
    inherited.connection._socket.close()
    async with agents.connect(sys.argv[1], "carol", connect_timeout_s=60) as own:
        print(await own.discover(), flush=True)

async def main():
    async with agents.connect(sys.argv[1], "alice", connect_timeout_s=60) as node:
        if not (pid := os.fork()):
            asyncio.run(child(node))
            gc.collect()
            os._exit(0)
        os.waitpid(pid, 0)
        print(await node.discover(), node.connection.registrations)

asyncio.run(main())
"""


def test_a_forked_child_leaves_its_parents_connection_alone(scripted):
    scripted.answers["directory"] = lambda request: {"end_nodes": ["bob"]}
    command = [sys.executable, "-c", FORKING, scripted.endpoint]
    refusal, child, parent = subprocess.check_output(command, text=True).splitlines()
    assert "belongs to the parent process" in refusal
    assert (child, parent) == ("('bob',)", "('bob',) 1")
