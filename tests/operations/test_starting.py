"""Signals and faults before the daemon is ready, and the exit codes that systemd acts on."""

import os
import resource
import signal
import socket
import sqlite3
import tomllib
from contextlib import closing
from unittest.mock import Mock

import pytest
from typer.testing import CliRunner

from arqond.cli.errors import BAD_INPUT
from arqond.cli.main import app
from arqond.daemon.run import PREPARING
from arqond.daemon.store import Store
from arqond.daemon.workers.forking import ForkServer
from tests.operations.processes import (
    HOLD_THE_FORK_SERVER,
    await_log,
    fork_server,
    has_lifeline,
    release,
    starting,
    state,
)
from tests.support.checkout import ROOT
from tests.support.daemon import Daemon, Peer, arqond, wait_for

NOT_THIS_HOST = "192.0.2.1"
"""Reserved for documentation. It is only ever bound to, so nothing is sent."""


@pytest.fixture
def daemon(tmp_path):
    return Daemon(tmp_path)


@pytest.fixture
def ipc_path(tmp_path_factory):
    """A socket's path must be short."""
    return tmp_path_factory.mktemp("i") / "socket"


def at_the_first_slow_import(number):
    return f"""
import os, sys
def send(event, arguments):
    if event == "import" and arguments[0] == "typer":
        os.kill(os.getpid(), {int(number)})
sys.addaudithook(send)
"""


def assert_failure(found_code, stderr, code, cause):
    last_line = stderr.splitlines()[-1]
    assert found_code == code, stderr
    assert last_line.startswith("error: ")
    assert cause in last_line


def fails_as_a_process(daemon, code, cause, **options):
    done = arqond("run", "--config", daemon.config, **options)
    assert_failure(done.returncode, done.stderr, code, cause)


@pytest.fixture(scope="module")
def warm_fork_server():
    with closing(ForkServer()) as server:
        yield server


@pytest.fixture
def fails(warm_fork_server, monkeypatch):
    """Runs the command here, with one fork server for all, as each start takes seconds."""
    borrowed = Mock(wraps=warm_fork_server, close=lambda: None)
    monkeypatch.setattr("arqond.daemon.workers.pool.ForkServer", lambda: borrowed)
    monkeypatch.setattr("arqond.daemon.logs.configure_logging", lambda _: None)

    def fails(daemon, code, cause):
        words = ["run", "--config", str(daemon.config)]
        result = CliRunner().invoke(app, words, catch_exceptions=False)
        assert_failure(result.exit_code, result.stderr, code, cause)

    return fails


def test_the_installed_command_starts_as_the_module_does():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert project["scripts"]["arqond"] == "arqond.__main__:main"


def test_a_reload_asked_for_during_the_imports_is_done_once_ready(daemon):
    with starting(daemon, at_the_first_slow_import(signal.SIGHUP)) as process:
        wait_for(lambda: daemon.logged("reloaded") or process.poll() is not None, 150)
        assert daemon.stop() == 0


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_stop_during_the_imports_is_clean_and_is_logged(daemon, number):
    with starting(daemon, at_the_first_slow_import(number)) as process:
        assert process.wait(150) == 0
        assert wait_for(lambda: daemon.logs) == [
            {"event": "arqond was stopped before it had started"}
        ]


def test_it_says_that_it_compiles_and_takes_up_what_was_changed_meanwhile(daemon):
    with starting(daemon, HOLD_THE_FORK_SERVER) as process:
        await_log(daemon, PREPARING)
        daemon.network.write_text(f'{daemon.network.read_text()}[end_node.erin]\negis = ["egi-a"]')
        process.send_signal(signal.SIGHUP)
        release(daemon)
        assert await_log(daemon, "reloaded")[0]["components"] == 6


@pytest.mark.parametrize(
    ("number", "code"), [(signal.SIGTERM, 0), (signal.SIGKILL, -signal.SIGKILL)]
)
def test_the_compilation_ends_with_the_daemon(daemon, number, code):
    with starting(daemon, HOLD_THE_FORK_SERVER) as process:
        await_log(daemon, PREPARING)
        compiler = fork_server(daemon)
        # Its lifeline is armed just after it has been started.
        wait_for(lambda: has_lifeline(compiler))
        process.send_signal(number)
        try:
            assert process.wait(150) == code
            wait_for(lambda: state(compiler) == "Z")
        finally:
            release(daemon)


def test_a_worker_that_is_killed_at_the_start_is_a_passing_fault(daemon):
    with starting(daemon, HOLD_THE_FORK_SERVER) as process:
        # One that dies before the daemon waits for it is just replaced.
        await_log(daemon, PREPARING)
        os.kill(fork_server(daemon), signal.SIGKILL)
        assert process.wait(150) == os.EX_TEMPFAIL


@pytest.mark.parametrize(("key", "form"), [("endpoint", "tcp://{}:{}"), ("http", "{}:{}")])
def test_an_address_that_is_in_use_or_not_there_yet_is_a_passing_fault(daemon, fails, key, form):
    with socket.create_server(("127.0.0.1", 0)) as holder:
        host, port = holder.getsockname()
        daemon.configure(listen={key: form.format(host, port)})
        fails(daemon, os.EX_TEMPFAIL, "already in use")
    daemon.configure(listen={key: form.format(NOT_THIS_HOST, port), "allow_insecure": True})
    fails(daemon, os.EX_TEMPFAIL, NOT_THIS_HOST)


def test_a_state_that_is_held_is_a_passing_fault(daemon, fails):
    with closing(Store(daemon.state_dir)):
        fails(daemon, os.EX_TEMPFAIL, "another arqond")
    with closing(sqlite3.connect(daemon.state_dir / "arqond.db")) as other_program:
        other_program.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE")
        fails(daemon, os.EX_TEMPFAIL, "locked")


def test_a_full_disk_is_a_passing_fault(daemon):
    def fill():
        resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))

    env = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    fails_as_a_process(daemon, os.EX_TEMPFAIL, "free space", preexec_fn=fill, env=env)


@pytest.mark.parametrize(
    ("file", "cause"),
    [("arqond.toml", "line 1"), ("state", "state_dir"), ("state/arqond.db", "is damaged")],
)
def test_a_spoilt_file_is_for_a_person_to_mend(daemon, fails, file, cause):
    (daemon.directory / file).parent.mkdir(exist_ok=True)
    (daemon.directory / file).write_text("nonsense " * 100)
    fails(daemon, BAD_INPUT, cause)


def test_a_missing_file_is_for_a_person_to_mend(daemon):
    daemon.network.unlink()
    fails_as_a_process(daemon, BAD_INPUT, "No such file")


@pytest.mark.parametrize("name", ["absent/socket", "long" * 30])
def test_an_ipc_path_that_cannot_be_made_is_for_a_person_to_mend(daemon, fails, ipc_path, name):
    daemon.configure(listen={"endpoint": f"ipc://{ipc_path.parent / name}"})
    fails(daemon, BAD_INPUT, "cannot listen")


def test_an_ipc_path_is_taken_from_a_dead_daemon_but_not_from_a_live_one(tmp_path, fails, ipc_path):
    endpoint = f"ipc://{ipc_path}"
    (tmp_path / "second").mkdir()
    first, second = (
        Daemon(directory, listen={"endpoint": endpoint})
        for directory in (tmp_path, tmp_path / "second")
    )
    with first:
        fails(second, os.EX_TEMPFAIL, "already in use")
        Peer(endpoint, "op", "operator").close()
        first.kill()
    assert ipc_path.is_socket()
    with second:
        Peer(endpoint, "op", "operator").close()


def test_a_file_at_the_ipc_path_is_not_deleted(daemon, fails, ipc_path):
    ipc_path.write_text("results")
    daemon.configure(listen={"endpoint": f"ipc://{ipc_path}"})
    fails(daemon, BAD_INPUT, "not a socket")
    assert ipc_path.read_text() == "results"
