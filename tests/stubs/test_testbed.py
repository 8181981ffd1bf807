"""Stubs that die and return, on a network with awkward names and a calibration."""

import time
from contextlib import closing
from dataclasses import asdict
from shutil import rmtree

import anyio
from rich.console import Console

from hardware_stubs.config import Traffic
from hardware_stubs.demo import testbed as testbeds
from hardware_stubs.demo.faults import until
from hardware_stubs.demo.monitor import monitoring
from hardware_stubs.demo.processes import Processes
from hardware_stubs.demo.summary import summarise
from hardware_stubs.demo.view import live_view
from hardware_stubs.plane.client import ask
from hardware_stubs.plane.messages import AskCounts
from tests.stubs.excuses import unexplained

INTERVAL_S = 0.5
HUB = "-hub/[red]"
NETWORK = f"""
egi."[bold]egi" = {{ hub = "{HUB}", rate_hz = 300, fidelity = 0.95, setup_s = 0.01 }}
end_node.operator.egis = ["[bold]egi"]
end_node."Zoë's lab".egis = ["[bold]egi"]
calibration.relock = {{ components = ["[bold]egi", "operator"], duration_s = 0.05 }}
"""


async def outlive_deaths(testbed, stalls):
    processes = testbed.processes
    async with monitoring(testbed) as monitor:

        def packets():
            return sum(view.packets for view in monitor.demands.values())

        assert await until(packets, 60)
        groups = [testbed.group_of(HUB), testbed.group_of("operator")]
        for group in groups:
            processes.kill(group)
        assert await until(lambda: {view.status for view in monitor.live} == {"suspended"}, 60)

        # With the hub dead, the other end node's arms have come to nothing.
        counts, suspended = ask(testbed.plane, AskCounts(), 60), [view.id for view in monitor.live]
        assert counts.incomplete > 0 or stalls.explain(time.time(), testbeds.DEAD_AFTER_S)
        console = Console(width=100, height=30)
        with console.capture() as screen:
            console.print(live_view(testbed.network, monitor, console))
        assert "[bold]egi" in screen.get()
        assert "suspended" in screen.get()

        for group in groups:
            testbed.start_stubs(group)
        assert await until(lambda: all(monitor.demands[id].status.ended for id in suspended), 60)
        assert {monitor.demands[id].status for id in suspended} == {"satisfied"}
        summary = await summarise(testbed, monitor)
        log = (testbed.directory / "controller.log").read_text()
        # A demand for the dead end node rightly fails.
        assert unexplained(asdict(summary), log, stalls, INTERVAL_S).keys() <= {"failed"}
        assert summary.attempts > counts.attempts

        # The count of lost demands is no formality: a daemon without its state fails it.
        processes.kill(testbeds.CONTROLLER)
        rmtree(testbed.directory / "state")
        testbed.start_controller()
        assert (await summarise(testbed, monitor)).lost >= summary.accepted > 0


def test_demands_outlive_the_death_of_a_hub_and_of_an_end_node(tmp_path, stalls):
    (tmp_path / "network.toml").write_text(NETWORK, "utf-8")
    with closing(Processes()) as processes:
        testbed = testbeds.Testbed(processes, tmp_path / "network.toml")
        traffic = Traffic(share=0.04, intervals=100, pause_s=0.2)
        testbed.start(testbeds.Setup(INTERVAL_S, traffic, seed=1))
        anyio.run(outlive_deaths, testbed, stalls)
