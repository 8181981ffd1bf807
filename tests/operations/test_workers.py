"""What is asked of the fork server, which that of `multiprocessing` does not give."""

import os
import signal
from contextlib import closing
from pathlib import Path
from uuid import uuid4

import anyio
import pytest

from arqond.daemon.workers.worker import ForkServer, Worker, WorkerLost
from tests.operations.processes import await_log, children, fork_server, starting, state
from tests.support.daemon import Daemon, demand_to, wait_for


@pytest.fixture
def daemon(tmp_path):
    # In intervals this long no stall of the host makes a worker overrun.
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
    assert list(map(has_numba, [daemon.process.pid, *before])) == [False, True, True, True]
    os.killpg(daemon.process.pid, signal.SIGINT)
    assert daemon.process.wait(150) == 0
    await_log(daemon, "stopped")
    assert daemon.logged("worker lost") == []


def test_a_dead_fork_server_is_replaced_in_time_and_no_stuck_process_outlives_the_daemon(daemon):
    old = fork_server(daemon)
    os.kill(old, signal.SIGKILL)
    wait_for(lambda: state(old) == "Z")
    admit(daemon)
    assert fork_server(daemon) != old
    assert daemon.logged("worker lost") == []
    os.kill(daemon.worker_pid("admission"), signal.SIGKILL)
    admit(daemon)
    assert children(fork_server(daemon)) == [daemon.worker_pid("admission")]

    # The schedule worker is still that of the first fork server.
    stuck = [*family(daemon), daemon.worker_pid("schedule")]
    for pid in stuck:
        os.kill(pid, signal.SIGSTOP)
    daemon.kill()
    wait_for(lambda: {state(pid) for pid in stuck} == {"Z"})


def test_a_stopped_fork_server_never_blocks_the_loop_and_its_backlog_leaves_no_worker():
    async def ask_in_vain(server, pid):
        worker = Worker(server, "schedule")
        await worker.start()
        worker.stop()
        os.kill(pid, signal.SIGSTOP)
        wait_for(lambda: state(pid) == "T")
        # More than a socket's buffer holds.
        for _ in range(400):
            server.fork()
        with pytest.raises(WorkerLost):
            await worker.start(0.01)
        os.kill(pid, signal.SIGCONT)

    with closing(ForkServer()) as server:
        anyio.run(ask_in_vain, server, server._process.pid)
        wait_for(lambda: children(server._process.pid) == [])
