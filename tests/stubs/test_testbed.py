"""Stubs that die and return, on a network with awkward names and a calibration."""

from contextlib import closing
from shutil import rmtree

import anyio
from rich.console import Console

from hardware_stubs.config import Traffic
from hardware_stubs.demo import testbed as testbeds
from hardware_stubs.demo.faults import until
from hardware_stubs.demo.monitor import watching
from hardware_stubs.demo.processes import Processes
from hardware_stubs.demo.summary import summarise
from hardware_stubs.demo.view import live_view
from hardware_stubs.plane.dealer import ask
from hardware_stubs.plane.messages import AskTally

HUB = "-hub/[red]"
NETWORK = f"""
egi."[bold]egi" = {{ hub = "{HUB}", rate_hz = 300, fidelity = 0.95, setup_s = 0.01 }}
end_node.operator.egis = ["[bold]egi"]
end_node."Zoë's lab".egis = ["[bold]egi"]
calibration.relock = {{ components = ["[bold]egi", "operator"], duration_s = 0.05 }}
"""


async def outlive_deaths(testbed):
    processes = testbed.processes
    async with watching(testbed) as watch:

        def packets():
            return sum(view.packets for view in watch.demands.values())

        assert await until(packets, 60)
        groups = [testbed.group_of(HUB), testbed.group_of("operator")]
        for group in groups:
            processes.kill(group)
        assert await until(lambda: {view.status for view in watch.live} == {"suspended"}, 60)

        # With the hub dead, the other end node's arms have come to nothing.
        tally, suspended = ask(testbed.plane, AskTally()), [view.id for view in watch.live]
        assert tally.incomplete > 0
        console = Console(width=100, height=30)
        with console.capture() as screen:
            console.print(live_view(testbed.network, watch, console))
        assert "[bold]egi" in screen.get()
        assert "suspended" in screen.get()

        for group in groups:
            testbed.start_stubs(group)
        assert await until(lambda: all(watch.demands[id].status.ended for id in suspended), 60)
        assert {watch.demands[id].status for id in suspended} == {"satisfied"}
        summary = await summarise(testbed, watch)
        assert not summary.breaches
        assert summary.attempts > tally.attempts

        # The count of lost demands is no formality: a daemon without its state fails it.
        processes.kill(testbeds.CONTROLLER)
        rmtree(testbed.directory / "state")
        testbed.start_controller()
        assert (await summarise(testbed, watch)).lost >= summary.accepted > 0


def test_demands_outlive_the_death_of_a_hub_and_of_an_end_node(tmp_path):
    (tmp_path / "network.toml").write_text(NETWORK, "utf-8")
    with closing(Processes()) as processes:
        testbed = testbeds.Testbed(processes, tmp_path / "network.toml")
        testbed.start(testbeds.Setup(0.5, Traffic(share=0.04, intervals=100, pause_s=0.2), seed=1))
        anyio.run(outlive_deaths, testbed)
