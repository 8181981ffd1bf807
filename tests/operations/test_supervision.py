"""What systemd and a load balancer are told, on a real datagram socket and over HTTP."""

import os
import re
import signal
import socket
import sqlite3
import time
from contextlib import closing, suppress

import pytest

from arqond.daemon.run import PREPARING
from arqond.daemon.systemd import Notifier
from tests.operations.processes import (
    HOLD_THE_FORK_SERVER,
    await_increase,
    await_log,
    children,
    fork_server,
    hold,
    release,
    starting,
)
from tests.support.daemon import Daemon, wait_for
from tests.support.patience import PROCESS_S


class Manager(socket.socket):
    def __init__(self, address):
        super().__init__(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.bind(address)
        self.settimeout(30)

    def next(self):
        return dict(line.split("=", 1) for line in self.recv(4096).decode().splitlines())

    def next_with(self, key, beginning=""):
        def matching():
            message = self.next()
            return message if key in message and message[key].startswith(beginning) else None

        return wait_for(matching)

    def skip_to_now(self):
        self.setblocking(False)
        try:
            while True:
                self.next()
        except BlockingIOError:
            self.settimeout(30)


@pytest.fixture
def manager(tmp_path_factory):
    with Manager(str(tmp_path_factory.mktemp("n") / "socket")) as manager:
        yield manager


def stall_the_scheduler(daemon, manager):
    """The loop runs on, but every process has died, and the new fork server is still compiling."""
    hold(daemon)
    server = fork_server(daemon)
    for pid in server, *children(server):
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
    # After these, no schedule that the worker had made is still on its way.
    for _ in range(3):
        await_increase(daemon, "arqond_schedules_late_total")
    wait_for(lambda: daemon.get("/healthz")[0] == 503)
    manager.skip_to_now()
    unfed = {"STATUS": "schedules are not being published"}
    assert [manager.next() for _ in range(8)] == [unfed] * 8
    assert daemon.get("/healthz") == daemon.get("/readyz") == (503, f"{unfed['STATUS']}\n")
    assert daemon.metric("arqond_intervals_advancing") == 0
    release(daemon)


def test_systemd_hears_of_the_start_a_reload_and_the_stop(tmp_path, manager):
    """With no watchdog there are few other messages, so the socket never fills and drops one."""
    with Daemon(tmp_path, env=os.environ | {"NOTIFY_SOCKET": manager.getsockname()}) as daemon:
        assert [manager.next(), manager.next()] == [{"STATUS": PREPARING}, {"READY": "1"}]
        asked_us = time.monotonic_ns() // 1000
        daemon.process.send_signal(signal.SIGHUP)
        reloading_us = int(manager.next_with("RELOADING", "1")["MONOTONIC_USEC"])
        assert asked_us <= reloading_us <= time.monotonic_ns() // 1000
        manager.next_with("READY", "1")
        daemon.process.terminate()
        manager.next_with("STOPPING", "1")
        assert daemon.process.wait(30) == 0


def test_the_watchdog_is_fed_only_while_schedules_are_published(tmp_path, manager):
    env = os.environ | {"NOTIFY_SOCKET": manager.getsockname(), "WATCHDOG_USEC": "400000"}
    daemon = Daemon(tmp_path, env=env)
    with starting(daemon, HOLD_THE_FORK_SERVER):
        release(daemon)
        await_log(daemon, "ready")
        status = manager.next_with("WATCHDOG", "1")["STATUS"]
        assert re.fullmatch(
            r"interval \d+: 0 demands accepted, 0 of 5 components up, safe .* s", status
        )
        wait_for(lambda: daemon.get("/healthz") == daemon.get("/readyz") == (200, "ok\n"))

        stall_the_scheduler(daemon, manager)
        wait_for(lambda: len(daemon.logged("worker started", role="fork_server")) > 1, PROCESS_S)
        manager.next_with("WATCHDOG", "1")
        wait_for(lambda: daemon.get("/healthz")[0] == 200)

        # With no storage it is unready, but a restart would not help, so the watchdog is fed.
        with closing(sqlite3.connect(daemon.state_dir / "arqond.db", timeout=30)) as database:
            database.execute(
                "CREATE TRIGGER full BEFORE INSERT ON journal BEGIN SELECT raise(FAIL, 'full'); END"
            )
            wait_for(lambda: daemon.get("/readyz") == (503, "the state cannot be written\n"))
            assert daemon.metric("arqond_storage_ok") == 0
            fed = {"STATUS": "the state cannot be written", "WATCHDOG": "1"}
            wait_for(lambda: manager.next() == fed)
            wait_for(lambda: daemon.get("/healthz")[0] == 200)
            database.execute("DROP TRIGGER full")
        wait_for(lambda: daemon.get("/readyz")[0] == 200)


def test_the_workers_do_not_inherit_the_socket(manager, monkeypatch):
    monkeypatch.setenv("NOTIFY_SOCKET", manager.getsockname())
    Notifier()
    assert "NOTIFY_SOCKET" not in os.environ


def test_a_manager_that_does_not_read_or_has_gone_holds_nothing_up(manager, monkeypatch):
    monkeypatch.setenv("NOTIFY_SOCKET", manager.getsockname())
    notifier = Notifier()
    for count in range(2000):
        notifier.notify(f"STATUS={count}")
    assert manager.next() == {"STATUS": "0"}
    manager.close()
    notifier.notify("STOPPING=1")


@pytest.mark.parametrize(
    ("watchdog_us", "period_s"), [("2000000", 0.5), ("30000000", 5), ("0", 5), ("soon", 5)]
)
def test_the_watchdog_is_fed_well_within_its_time(monkeypatch, watchdog_us, period_s):
    monkeypatch.delenv("NOTIFY_SOCKET", raising=False)
    monkeypatch.setenv("WATCHDOG_USEC", watchdog_us)
    assert Notifier().period_s == period_s
