"""A release's own processes and today's serve demands together, whichever has the daemon."""

import signal
from contextlib import ExitStack

import pytest
import tomli_w

import agents
from agents import blocking
from tests.compatibility.harness import FORGIVING, PATIENCE_S, PROGRAMS, until
from tests.support.daemon import Daemon, free_ports

pytestmark = pytest.mark.timeout(2 * PATIENCE_S)

STUBS = ("hub-b", "carol", "dave")
TERMS = "--instances 3 --min-fidelity 0.9 --expiry 1h --wait"
NOT_READY = ("end_node_unavailable", "no_path")
CALENDAR = """
[end_node.erin]
egis = ["egi-a"]

[calibration.polarisation]
components = ["egi-a", "alice"]
duration_s = 1.5
period_s = 4
"""


@pytest.mark.parametrize("daemon_is", ["today's", "released"])
def test_demands_are_satisfied(today, released, release, daemon_is, tmp_path):
    controller, peers = (today, released) if daemon_is == "today's" else (released, today)
    # Without its calibration, so that only a demand's attempt can write the switch's journal.
    network = (release.folder / "files" / "lab.toml").read_text().partition("[calibration")[0]
    scheduling = {"interval_s": 1, "max_attempts": 40}
    daemon = Daemon(
        tmp_path, network, env=controller.env(), scheduling=scheduling, health=FORGIVING
    )
    stubs, agent, journal = tmp_path / "stubs.toml", tmp_path / "agent.toml", tmp_path / "journal"
    driver = {
        "name": "hub-a",
        "driver": "agents.examples.switch:SwitchDriver",
        "options": {"journal": str(journal), "ports": {"egi-a": {"alice": 0, "bob": 1, "erin": 2}}},
    }
    agent.write_text(tomli_w.dumps(driver | {"endpoint": daemon.endpoint}))

    with daemon, ExitStack() as stack:
        controller.check_origin(daemon.process)
        plane = {"network": "network.toml", "plane": f"tcp://127.0.0.1:{free_ports(1)[0]}"}
        stubs.write_text(tomli_w.dumps(plane | {"endpoint": daemon.endpoint}))
        processes = [
            stack.enter_context(peers.started(*command))
            for command in (
                ("arqon-stub", "plane", "--config", stubs),
                ("arqon-stub", "run", *STUBS, "--config", stubs),
                ("arqon-agent", "run", agent),
            )
        ]
        ends = peers.json(PROGRAMS / "experiment.py", daemon.endpoint, journal)
        assert ends == ["satisfied", "satisfied"]

        def outcome_between_stubs():
            assert [process.poll() for process in processes] == [None] * len(processes)
            line = f"--endpoint {daemon.endpoint} --timeout 10m --json submit carol dave {TERMS}"
            demand = peers.json("arqonctl", *line.split(), exits=(0, 1))
            # A stub is not ready until it has reached the plane.
            is_early = demand["status"] == "failed" and demand["reason"]["code"] in NOT_READY
            return None if is_early else demand["status"]

        assert until(outcome_between_stubs) == "satisfied"
        if daemon_is == "today's":
            # The same processes go on, since starting them is most of the cost.
            meet_the_calendar(daemon, peers, journal)
            assert [process.poll() for process in processes] == [None] * len(processes)
        else:
            # It knows nothing of programs beside a main one, and must not take one for a new main.
            with pytest.raises(agents.Unsupported, match="beside"):
                blocking.connect(daemon.endpoint, "carol", beside=True, connect_timeout_s=None)
            assert outcome_between_stubs() == "satisfied"


def meet_the_calendar(daemon, peers, journal):
    daemon.network.write_text(daemon.network.read_text() + CALENDAR)
    daemon.process.send_signal(signal.SIGHUP)
    until(lambda: "erin" in daemon.get("/page/network")[1])
    seen = peers.json(PROGRAMS / "booked.py", daemon.endpoint)
    assert seen == ["accepted", "accepted", 1_500_000, "satisfied"]

    def calibrations_us():
        """The switch joins no ports for one, and refuses a setting that overlaps another."""
        lines = [line.split() for line in journal.read_text().splitlines()]
        return {int(line[2]) - int(line[1]) for line in lines if len(line) == 3}

    assert until(calibrations_us) == {1_500_000}
    assert "booked twice" not in str(daemon.logs)
