"""The daemon and its processes together: signals, pauses, shortages, and its own end."""

import errno
import os
import resource
import signal
from pathlib import Path
from uuid import uuid4

import pytest

from tests.operations.processes import (
    await_increase,
    await_log,
    children,
    fork_server,
    starting,
    state,
)
from tests.support.daemon import Daemon, demand_to, wait_for
from tests.support.patience import PROCESS_S
from tests.support.stalls import pause


@pytest.fixture
def daemon(tmp_path):
    daemon = Daemon(tmp_path, scheduling={"interval_s": 3600}, health={"dead_after_s": 3600})
    (tmp_path / "numba.py").write_text("raise SystemExit('imported from the current directory')")
    with starting(daemon, cwd=tmp_path, process_group=0):
        await_log(daemon, "ready")
        yield daemon


def family(daemon):
    return [fork_server(daemon), *children(fork_server(daemon))]


def admit(daemon):
    with daemon.peer("hub-a", "component"), daemon.peer("alice") as alice, daemon.peer("bob"):
        demand = alice.call("submit", key=uuid4().hex, demand=demand_to("bob", 86_400))
        alice.await_status(demand["id"], "accepted")


def has_numba(pid):
    return "llvmlite" in Path(f"/proc/{pid}/maps").read_text()


def test_the_daemon_alone_acts_on_signals_and_alone_is_without_numba(daemon):
    before = family(daemon)
    os.killpg(daemon.process.pid, signal.SIGHUP)
    for pid in before:
        os.kill(pid, signal.SIGINT)
        os.kill(pid, signal.SIGTERM)
    await_log(daemon, "reloaded")
    admit(daemon)
    assert family(daemon) == before
    assert list(map(has_numba, [daemon.process.pid, *before])) == [False, *[True] * 5]
    os.killpg(daemon.process.pid, signal.SIGINT)
    assert daemon.process.wait(150) == 0
    await_log(daemon, "stopped")
    assert daemon.logged("worker lost") == []


def test_a_pause_of_the_daemon_or_of_its_group_is_blamed_on_no_worker(tmp_path):
    daemon = Daemon(tmp_path, scheduling={"interval_s": 0.2, "offset": 1})
    with starting(daemon, process_group=0) as process:
        await_log(daemon, "ready")
        before = family(daemon)
        for seconds in 0.3, 0.3, 1:
            for pid in process.pid, -process.pid:
                await_increase(daemon, "arqond_schedules_published_total")
                pause([pid], seconds)
        await_increase(daemon, "arqond_schedules_published_total")
        assert (family(daemon), daemon.logged("worker lost")) == (before, [])


def test_a_daemon_out_of_descriptors_recovers_and_no_stuck_process_outlives_it(daemon):
    limits = resource.prlimit(daemon.process.pid, resource.RLIMIT_NOFILE)
    in_use = {int(each.name) for each in Path(f"/proc/{daemon.process.pid}/fd").iterdir()}
    first_free = min(set(range(len(in_use) + 1)) - in_use)
    resource.prlimit(daemon.process.pid, resource.RLIMIT_NOFILE, (first_free, limits[1]))
    old = fork_server(daemon)
    os.kill(old, signal.SIGKILL)
    [line] = await_log(daemon, "worker cannot be started")
    assert (line["role"], line["cause"]) == ("fork_server", os.strerror(errno.EMFILE))
    resource.prlimit(daemon.process.pid, resource.RLIMIT_NOFILE, limits)
    wait_for(lambda: daemon.worker_pid("fork_server") != old, PROCESS_S)
    assert daemon.metric('arqond_worker_losses_total{role="fork_server"}') == 1
    assert daemon.metric('arqond_worker_start_failures_total{role="fork_server"}') > 0

    os.kill(daemon.worker_pid("admission"), signal.SIGSTOP)
    admit(daemon)
    [line] = wait_for(lambda: daemon.logged("worker lost", role="admission"))
    assert line["cause"] == "it was stopped"
    wait_for(lambda: children(fork_server(daemon)) == [daemon.worker_pid("admission_spare")])

    # All but one are still those of the first fork server. The daemon must not see them stop.
    stuck = {line["pid"] for line in daemon.logged("worker started")}
    os.killpg(daemon.process.pid, signal.SIGSTOP)
    daemon.kill()
    wait_for(lambda: {state(pid) for pid in stuck} == {"Z"})
