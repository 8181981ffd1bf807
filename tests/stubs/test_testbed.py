"""Stubs that die and return, on a network with awkward names and a calibration."""

from contextlib import closing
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

HUB = "-hub/[red]"
NETWORK = f"""
egi."[bold]egi" = {{ hub = "{HUB}", rate_hz = 300, fidelity = 0.95, setup_s = 0.01 }}
end_node.operator.egis = ["[bold]egi"]
end_node."Zoë's lab".egis = ["[bold]egi"]
calibration.relock = {{ components = ["[bold]egi", "operator"], duration_s = 0.05 }}
"""


async def outlive_deaths(testbed):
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
        counts, suspended = ask(testbed.plane, AskCounts()), [view.id for view in monitor.live]
        assert counts.incomplete > 0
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
        assert not summary.breaches
        assert summary.attempts > counts.attempts

        # The count of lost demands is no formality: a daemon without its state fails it.
        processes.kill(testbeds.CONTROLLER)
        rmtree(testbed.directory / "state")
        testbed.start_controller()
        assert (await summarise(testbed, monitor)).lost >= summary.accepted > 0


def test_demands_outlive_the_death_of_a_hub_and_of_an_end_node(tmp_path):
    (tmp_path / "network.toml").write_text(NETWORK, "utf-8")
    with closing(Processes()) as processes:
        testbed = testbeds.Testbed(processes, tmp_path / "network.toml")
        testbed.start(testbeds.Setup(0.5, Traffic(share=0.04, intervals=100, pause_s=0.2), seed=1))
        anyio.run(outlive_deaths, testbed)
