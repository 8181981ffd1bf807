"""`arqon-demo` as a user runs it."""

import json
import os
import re
import signal
import subprocess
import sys
import urllib.request
from functools import partial
from pathlib import Path

import anyio
import pytest

from agents import connect
from agents.units import wall_clock_us
from hardware_stubs.config import read_config
from hardware_stubs.plane.client import PlaneSocket, ask
from hardware_stubs.plane.messages import Arm, AskCounts, Job, Setting, Shot, Traits
from tests.support import daemon
from tests.support.checkout import SHARED

ABILENE = SHARED / "topologies" / "Abilene.gml"
wait_for = partial(daemon.wait_for, timeout_s=60)
KEPT = {"missed": 0, "lost": 0, "late_schedules": 0, "conflicts": 0}


class Demo:
    """Runs outside the checkout, and in a session of its own, which its processes inherit."""

    def __init__(self, directory, *options):
        self.scratch = directory / "scratch"
        self.scratch.mkdir()
        self.process = subprocess.Popen(
            [sys.executable, "-m", "hardware_stubs.demo", "--json", "--seed", "1", *options],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            cwd=directory,
            env={**os.environ, "TMPDIR": str(self.scratch)},
            start_new_session=True,
        )

    def says(self, pattern):
        said = []
        for line in self.process.stderr:
            if found := re.search(pattern, line):
                return found[1]
            said.append(line)
        pytest.fail("".join(said))

    def press_ctrl_c(self):
        os.killpg(self.process.pid, signal.SIGINT)

    def finish(self, status):
        output, self.errors = self.process.communicate()
        assert self.process.returncode == status, output + self.errors
        wait_for(lambda: not self.processes())
        assert not list(self.scratch.iterdir())
        assert "Traceback" not in self.errors
        return json.loads(output) if output else None

    def processes(self):
        return [stat for stat in Path("/proc").glob("[0-9]*/stat") if self._owns(stat)]

    def _owns(self, stat):
        try:
            state, _, _, session, *_ = stat.read_text().rpartition(")")[2].split()
        except (OSError, ValueError):
            return False
        return int(session) == self.process.pid and state != "Z"


@pytest.fixture
def start(tmp_path):
    demos = []

    def start(*options):
        demos.append(Demo(tmp_path, *options))
        return demos[-1]

    yield start
    for demo in demos:
        with demo.process:
            demo.process.kill()


def test_the_demo_serves_some_demands_and_rejects_others(start):
    demo = start("--seconds", "14")
    with urllib.request.urlopen(demo.says(r"Live page: (\S+)") + "readyz") as page:
        assert page.status == 200
    summary = demo.finish(0)
    assert summary.items() >= {**KEPT, "restarts": 0, "drifted_links": 0, "failed": 0}.items()
    assert summary["satisfied"] >= 10
    assert summary["rejected"] >= 1
    assert summary["satisfied_over_backbone"] >= 1
    assert summary["satisfied_with_several_pairs"] >= 1
    assert summary["submitted"] == summary["accepted"] + summary["rejected"]
    assert summary["satisfied"] <= summary["packets"] <= summary["attempts"]


@pytest.mark.parametrize(
    ("fault", "evidence"),
    [("controller", "restarts"), ("backbone", "moved"), ("drift", "drifted_links")],
)
def test_promises_are_kept_through_a_fault(start, fault, evidence):
    summary = start("--fault", fault, "--seconds", "4", "--interval", "0.5").finish(0)
    assert summary.items() >= KEPT.items()
    assert summary[evidence] >= 1
    assert summary["satisfied"] >= 5


def test_an_external_end_node_is_served_by_the_emulated_rest_until_ctrl_c(start):
    demo = start("--external", "node-0")
    endpoint, key = demo.says(r"Endpoint: (\S+)"), demo.says(r"Key of node-0: (.+)")

    async def own_code():
        async with connect(endpoint, key=key) as node:
            demand = await node.submit("node-14", instances=5, expiry="30s", min_fidelity=0.8)
            await demand.accepted()
            return await demand.ended()

    ended = anyio.run(own_code)
    assert ended.status == "satisfied"
    assert ended.reported["node-14"] == 5
    demo.press_ctrl_c()
    assert demo.finish(0)["satisfied_over_backbone"] >= 1


def test_a_conflict_on_the_plane_fails_the_demo_on_any_network(start, tmp_path):
    options = []
    if ABILENE.exists():
        options = ["--network", tmp_path / "abilene.toml"]
        command = [sys.executable, "-m", "arqond", "import", ABILENE]
        options[1].write_bytes(subprocess.run(command, capture_output=True, check=True).stdout)
    demo = start(*options)
    demo.says(r"(Live page)")
    plane = read_config(next(demo.scratch.glob("*/stubs.toml"))).plane
    job = Job(demand=None, path=("spare",), setup_us=0, minsep_us=0, pairs=0, window_us=0)
    socket, soon_us = PlaneSocket(plane), wall_clock_us() + 1_000_000
    shots = tuple(Shot(0, number, soon_us, soon_us + 1000) for number in range(2))
    settings = (Setting(job=job, neighbours=(), shots=shots),)
    socket.send(Arm(component="spare", armed_us=0, traits=Traits(), settings=settings), 10)
    wait_for(lambda: ask(plane, AskCounts()).conflicts)
    socket.close()
    wait_for(lambda: ask(plane, AskCounts()).packets)
    demo.process.terminate()
    assert demo.finish(1)["conflicts"] == 1


@pytest.mark.parametrize(
    ("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGKILL, -9)]
)
def test_nothing_is_left_behind_after_a_signal(start, number, status):
    demo = start()
    wait_for(lambda: len(demo.processes()) >= 10)
    os.killpg(demo.process.pid, number)
    demo.finish(status)


SIGNAL_IN_A_FINALISER = """
import signal, weakref
from hardware_stubs.demo import main
main.DemoRun.start = lambda self: weakref.finalize(set(), signal.raise_signal, signal.SIGTERM)
main.app()
"""


def test_a_signal_whose_exception_python_drops_still_ends_the_demo():
    command = [sys.executable, "-c", SIGNAL_IN_A_FINALISER]
    result = subprocess.run(command, capture_output=True, text=True)
    assert "Exception ignored" in result.stderr
    assert result.returncode == 143


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--network", "nowhere.toml"], "nowhere.toml"),
        (["--external", "node0"], "did you mean node-0?"),
    ],
)
def test_a_demo_that_cannot_run_says_why(start, options, cause):
    demo = start(*options)
    assert demo.finish(2) is None
    assert cause in demo.errors
