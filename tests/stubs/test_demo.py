"""`arqon-demo` as a user runs it."""

import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
import urllib.error
import urllib.request
from functools import partial
from pathlib import Path

import anyio
import pytest
from typer.testing import CliRunner

from agents import connect
from arqond.cli.main import app
from arqond.files.network import read_network
from arqond.model.network import Calibration, EndNode, Network
from hardware_stubs.demo.run import interval_for
from tests.stubs.excuses import ARM_AHEAD_S, late_in, unexplained
from tests.support import daemon
from tests.support.stalls import pause

wait_for = partial(daemon.wait_for, timeout_s=60)
BREACHES = ("missed", "lost", "late_schedules", "conflicts", "misswitched")
HIDDEN_BREACHES = ("missed_unannounced", "unnoticed_faults", *BREACHES[1:])
ONE_LINK = """
egi.egi = { hub = "hub", rate_hz = 300, fidelity = 0.95, setup_s = 0.01 }
end_node = { a.egis = ["egi"], b.egis = ["egi"] }
"""
SHARED_HUB = """
egi.one = { hub = "hub", rate_hz = 300, fidelity = 0.97, setup_s = 0.1 }
egi.two = { hub = "hub", rate_hz = 300, fidelity = 0.97, setup_s = 0.1, channels = 2 }
junction.junction = { egis = ["one", "two"], swap_success = 0.9 }
[end_node]
a.egis = ["one"]
b.egis = ["one"]
c.egis = ["two"]
d.egis = ["two"]
e.egis = ["two"]
f = { egis = ["two"], channels = 2 }
"""
TWO_SITES = """
graph [ node [ id 0 label "west" ] node [ id 1 label "east" ] edge [ source 0 target 1 dist 5 ] ]
"""

pytestmark = pytest.mark.timeout(600)


class Demo:
    """Runs outside the checkout, and in a session of its own, which its processes inherit."""

    def __init__(self, directory, *options):
        self.scratch = Path(tempfile.mkdtemp(dir=directory))
        self.log = None
        self.breaches = HIDDEN_BREACHES if "junction" in options else BREACHES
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

    def up(self):
        """The live page's address. An open log can still be read when the demo has removed it."""
        page = self.says(r"Live page: (\S+)")
        self.log = next(self.scratch.glob("*/controller.log")).open()
        return page

    def press_ctrl_c(self):
        os.killpg(self.process.pid, signal.SIGINT)

    def finish(self, status):
        """`status` is that of a run without a breach."""
        output, self.errors = self.process.communicate()
        summary = json.loads(output) if output else None
        breached = summary and any(summary[name] for name in self.breaches)
        assert self.process.returncode == (1 if breached else status), output + self.errors
        wait_for(lambda: not self.processes())
        assert not list(self.scratch.iterdir())
        assert "Traceback" not in self.errors
        return summary

    def finish_soundly(self, stalls, interval_s, allowed=(), healthy=False):
        """The summary. This is no `assert`, so that no retry can excuse what is wrong here."""
        summary = self.finish(0)
        wrong = unexplained(summary, self.log.read(), stalls, interval_s)
        if wrong.keys() - set(allowed):
            pytest.fail(f"no stall of the host explains {wrong}\n{self.errors}")
        if healthy and summary["low_yield"]:
            pytest.fail(f"a sound path was blamed\n{self.errors}")
        return summary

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
        if demo.log:
            demo.log.close()


@pytest.fixture
def one_link(tmp_path):
    """Options for a testbed that starts quickly."""
    (tmp_path / "link.toml").write_text(ONE_LINK)
    return "--network", tmp_path / "link.toml"


def status_of(url):
    try:
        with urllib.request.urlopen(url) as page:
            return page.status
    except urllib.error.HTTPError as error:
        return error.code


def test_the_demo_serves_some_demands_and_rejects_others(start, stalls):
    def run():
        demo = start("--seconds", "13")
        ready = status_of(demo.up() + "readyz")
        summary = demo.finish_soundly(stalls, interval_s=1, healthy=True)
        assert (ready, summary["restarts"], summary["drifted_links"]) == (200, 0, 0)
        assert summary["satisfied"] >= 10
        assert summary["rejected"] >= 1
        assert summary["satisfied_over_backbone"] >= 1
        assert summary["satisfied_with_several_pairs"] >= 1
        assert summary["submitted"] == sum(summary[n] for n in ("accepted", "rejected", "failed"))
        singles = summary["packets"] - summary["streamed_packets"]
        assert 0 < singles <= summary["attempts"]
        assert summary["streamed_packets"] > summary["streamed_if_single"] > 0

    stalls.retry(run, ARM_AHEAD_S, tries=3)


def test_the_mock_switch_has_the_right_ports_throughout_every_attempt(start, stalls, tmp_path):
    pytest.importorskip("pyvisa")
    (file := tmp_path / "hub.toml").write_text(SHARED_HUB)
    # Of the set-up of 100 ms, two switching times of 20 ms are the switch's.
    spare_s = 0.06

    def run():
        demo = start("--switch", "--network", file, "--seconds", "4", "--interval", "0.6")
        demo.up()
        summary = demo.finish_soundly(stalls, interval_s=0.6)
        wrong = re.findall(r"Misswitched: .* at ([\d.]+) s, (\d+) ms", demo.errors)
        assert len(wrong) == summary["misswitched"]
        for at_s, into_ms in wrong:
            was_late = into_ms == "100" and stalls.could_delay(
                float(at_s) - 0.1, float(at_s), spare_s, disk=False
            )
            timed_out = stalls.could_delay(float(at_s) - 3, float(at_s), 1.0, disk=False)
            if not (was_late or timed_out):
                pytest.fail(f"no stall of the host explains this\n{demo.errors}")
        assert summary["switched"] >= 5

    stalls.retry(run, spare_s, tries=3)


@pytest.mark.parametrize(
    ("how_often", "interval_s"), [({}, 40), ({"every": 5}, 10), ({"period_us": 600 * 10**6}, 1)]
)
def test_only_a_frequent_calibration_lengthens_the_interval(how_often, interval_s):
    calibrations = {"bake": Calibration(("a",), 20 * 10**6, **how_often)}
    network = Network(end_nodes={"a": EndNode(())}, calibrations=calibrations)
    assert interval_for(network) == interval_s


def test_promises_are_kept_through_the_death_of_a_backbone(start, stalls):
    """test_testbed.py stages the other faults that are measured, on a testbed that they share."""

    def run():
        demo = start("--fault", "backbone", "--seconds", "4", "--interval", "0.5")
        demo.up()
        summary = demo.finish_soundly(stalls, 0.5, allowed=["failed"], healthy=True)
        assert summary["moved"] >= 1
        assert summary["satisfied"] >= 5

    stalls.retry(run, ARM_AHEAD_S, tries=3)


def test_the_yield_shows_a_junction_that_nothing_measures_and_no_miss_is_unannounced(start, stalls):
    def run():
        demo = start("--fault", "junction", "--seconds", "8", "--interval", "0.5")
        demo.up()
        summary = demo.finish_soundly(stalls, interval_s=0.5, allowed=["failed", "missed"])
        assert summary["low_yield"] >= 1
        assert (summary["unnoticed_faults"], summary["missed_unannounced"]) == (0, 0)
        assert summary["drifted_links"] == 0
        assert "arqonctl explain" in demo.errors

    stalls.retry(run, ARM_AHEAD_S, tries=3)


def test_an_external_end_node_is_served_on_an_imported_network_until_ctrl_c(
    start, stalls, tmp_path
):
    (tmp_path / "sites.gml").write_text(TWO_SITES)
    network = tmp_path / "sites.toml"
    network.write_text(CliRunner().invoke(app, ["import", str(tmp_path / "sites.gml")]).stdout)
    mine, *_, theirs = read_network(network).end_nodes

    async def own_code(endpoint, key):
        async with connect(endpoint, key=key, connect_timeout_s=60) as node:
            demand = await node.submit(theirs, instances=5, expiry="2m", min_fidelity=0.6)
            return await demand.ended()

    def run():
        demo = start("--network", network, "--external", mine, "--interval", "0.5")
        demo.up()
        ended = anyio.run(
            own_code, demo.says(r"Endpoint: (\S+)"), demo.says(rf"Key of {mine}: (.+)")
        )
        demo.press_ctrl_c()
        summary = demo.finish_soundly(stalls, interval_s=0.5, allowed=["failed"])
        assert (ended.status, ended.reported.get(theirs)) == ("satisfied", 5)
        assert summary["satisfied_over_backbone"] >= 1

    stalls.retry(run, ARM_AHEAD_S, tries=3)


def test_a_stall_of_the_host_is_told_from_a_controller_that_hangs(start, stalls, one_link):
    def run():
        demo = start(*one_link, "--interval", "0.5", "--seconds", "600")
        page = demo.up()
        pids = [int(stat.parent.name) for stat in demo.processes()]
        daemon = [pid for pid in pids if b"\0arqond\0" in Path(f"/proc/{pid}/cmdline").read_bytes()]
        # The intervals that the daemon found closed at its start are not counted as late.
        time.sleep(1)
        for stopped in (daemon, [*pids, stalls.pid]):
            paused_s = time.time()
            pause(stopped, 2)
            wait_for(lambda: status_of(page + "readyz") == 200)
        demo.process.terminate()
        summary = demo.finish(143)
        late = late_in(demo.log.read(), stalls, 0.5)
        assert False in [excused for due_s, excused in late.items() if due_s < paused_s]
        assert {excused for due_s, excused in late.items() if due_s > paused_s + 1} == {True}
        assert summary["late_schedules"] >= 2
        assert "This host stalled" in demo.errors

    stalls.retry(run, allowed_s=1, tries=3)


@pytest.mark.parametrize(
    ("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGKILL, -9)]
)
def test_nothing_is_left_behind_after_a_signal(start, one_link, number, status):
    demo = start(*one_link)
    # The demo, the leader of the others' group, the controller, the plane and three of stubs.
    wait_for(lambda: len(demo.processes()) >= 7)
    os.killpg(demo.process.pid, number)
    demo.finish(status)


SIGNAL_IN_A_FINALISER = """
import signal, weakref
from hardware_stubs.demo import main
main.DemoRun.__init__ = lambda self, *arguments: None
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
        (["--idle", "--fault", "drift"], "--fault needs"),
    ],
)
def test_a_demo_that_cannot_run_says_why(start, options, cause):
    demo = start(*options)
    assert demo.finish(2) is None
    assert cause in demo.errors
