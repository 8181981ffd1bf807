"""The commands and both clients in processes that emulate Windows, against a real daemon."""

import json
import os
import signal
import subprocess
import sys
from contextlib import contextmanager

import anyio
import pytest

import agents
from tests.support.checkout import ETC
from tests.support.daemon import SMALL_NETWORK, Daemon, wait_for
from tests.support.patience import PROCESS_S, STEP_S, patient
from tests.support.windows.emulation import CTRL_BREAK, ENVIRONMENT, ProactorLoop

pytestmark = patient

DRIVER = """
from agents import Driver

class Lab(Driver):
    def load(self, schedule):
        print("loaded", flush=True)
    def close(self):
        print("closed \\u03b1", flush=True)
"""


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    network = SMALL_NETWORK.replace("dave", '"\u03b4ave"')
    with Daemon(tmp_path_factory.mktemp("windows"), network, keys=True) as started:
        yield started


@contextmanager
def started(*arguments, **environment):
    with subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        env=os.environ | ENVIRONMENT | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        encoding="cp1252",
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def output_of(*arguments, exit_code=0, **environment):
    with started(*arguments, **environment) as process:
        output, errors = process.communicate(timeout=PROCESS_S)
    assert process.returncode == exit_code, errors
    assert "Traceback" not in errors
    return errors if exit_code else output


def ctl(daemon, *words):
    shared = ["-e", daemon.endpoint, "-k", daemon.key_file("op"), "--timeout", STEP_S]
    return "-m", "agents.ctl.main", *shared, *words


def test_the_emulation_breaks_what_windows_breaks():
    program = """
import asyncio, os, signal, anyio, zmq.asyncio, agents

async def main():
    dealer = zmq.asyncio.Context().socket(zmq.DEALER)
    try:
        await dealer.poll(1)
    except NotImplementedError:
        print("no readers")
    try:
        anyio.open_signal_receiver(signal.SIGINT).__enter__()
    except NotImplementedError:
        print("no signal handlers")
    try:
        agents.to_datetime(-1).astimezone()
    except OSError:
        print("no local time", flush=True)
    os._exit(0)  # The socket cannot even be closed.

asyncio.run(main())
"""
    output = output_of("-c", program)
    for said in ("no readers", "no signal handlers", "no local time"):
        assert said in output


def test_both_clients_work_and_leave_the_loop_policy_alone(daemon):
    program = """
import asyncio, sys, agents, agents.blocking

endpoint, alice, bob = sys.argv[1:]
policy = asyncio.get_event_loop_policy()

async def main():
    async with agents.connect(endpoint, key=alice, connect_timeout_s=60) as node:
        print(type(asyncio.get_running_loop()).__name__, *await node.discover())

with agents.blocking.connect(endpoint, key=bob, connect_timeout_s=60) as node:
    asyncio.run(main())
    asyncio.run(main())
    print(node.name, len(node.discover()) < 2)
assert asyncio.get_event_loop_policy() is policy
"""
    keys = map(daemon.key_file, ("alice", "bob"))
    output = output_of("-c", program, daemon.endpoint, *keys)
    assert output.splitlines() == ["ProactorLoop bob", "ProactorLoop bob", "bob True"]


def test_no_reply_is_missed_while_connections_come_and_go(scripted, monkeypatch):
    # A heartbeat would wake a reader that had missed its signal.
    monkeypatch.setattr("tests.support.scripted_daemon.HEARTBEAT_US", 3_600_000_000)
    scripted.answers["directory"] = lambda request: {"end_nodes": ["bob"]}

    async def visit():
        for _ in range(5):
            async with (
                agents.connect(scripted.endpoint, "alice", connect_timeout_s=STEP_S) as node,
                anyio.create_task_group() as requests,
            ):
                for _ in range(10):
                    requests.start_soon(node.discover)

    async def main():
        async with anyio.create_task_group() as visitors:
            for _ in range(5):
                visitors.start_soon(visit)

    anyio.run(main, backend_options={"loop_factory": ProactorLoop})
    anyio.run(main)
    assert len(scripted.of("directory")) >= 500


def test_what_listens_is_recognised_on_that_loop_too(daemon):
    words = "-m", "agents.ctl.main", "status", "--timeout", STEP_S, "-e"
    assert "asks for a key file" in output_of(*words, daemon.endpoint, exit_code=4)
    assert "has no ipc:// sockets" in output_of(*words, "ipc://arqond", exit_code=2)


def test_arqonctl_shows_names_and_times_that_windows_has_trouble_with(daemon):
    assert "\\u03b4ave |end_node" in output_of(*ctl(daemon, "nodes"))
    period = "--from", "3000-12-31T12:00Z", "--to", "3002-01-01T12:00Z"
    shown = output_of(*ctl(daemon, "calendar", *period), TZ="CET-1")
    assert "3000-12-31 13:00 +01:00" in shown
    assert "3002-01-01 12:00 UTC" in shown


@pytest.mark.parametrize("stop", [signal.SIGINT, CTRL_BREAK], ids=["Ctrl-C", "Ctrl-Break"])
def test_the_agent_serves_and_then_closes_its_driver(daemon, tmp_path, stop):
    (tmp_path / "lab.py").write_text(DRIVER)
    config = tmp_path / "agent.toml"
    settings = {"endpoint": daemon.endpoint, "key": daemon.key_file("hub-a"), "driver": "lab:Lab"}
    lines = (f"{name} = '{value}'\n" for name, value in settings.items())
    # As PowerShell saves a file.
    config.write_text("".join(lines), "utf-16", newline="\r\n")
    with started("-m", "agents.run", "run", config) as agent:
        assert agent.stdout.readline() == "loaded\n"
        agent.send_signal(stop)
        output, errors = agent.communicate(timeout=PROCESS_S)
    assert (agent.returncode, output.splitlines()[-1]) == (0, "closed \\u03b1"), errors
    assert errors.endswith("hub-a: stopped\n")


def test_the_check_of_a_driver_runs_to_its_end(tmp_path):
    config = tmp_path / "agent.toml"
    quick = (ETC / "agent.toml").read_text().replace("interval_s = 1", "interval_s = 0.25")
    config.write_text(quick)
    with started("-m", "agents.run", "check", config, "--json") as check:
        output, errors = check.communicate(timeout=PROCESS_S)
    # Whether the driver was on time depends on the host.
    assert json.loads(output)["checks"][0]["result"] == "pass", errors


def test_ctrl_c_ends_arqonctl_while_it_waits(scripted):
    scripted.answers["status"] = lambda request: None
    words = "status", "-e", scripted.endpoint, "--timeout", PROCESS_S
    with started("-m", "agents.ctl.main", *words) as waiting:
        wait_for(lambda: scripted.of("status"), PROCESS_S)
        waiting.send_signal(signal.SIGINT)
        _, errors = waiting.communicate(timeout=PROCESS_S)
    assert (waiting.returncode, errors) == (130, "")
