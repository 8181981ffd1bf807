"""One fault after another, on a network with awkward names and a calibration."""

import time
from contextlib import closing
from dataclasses import asdict
from shutil import rmtree

import anyio
from rich.console import Console

from agents.units import wall_clock_us
from arqond.model.network import Backbone, Egi, EndNode, Junction, Network
from hardware_stubs.config import Traffic
from hardware_stubs.demo import testbed as testbeds
from hardware_stubs.demo.faults import Fault, inject, until
from hardware_stubs.demo.monitor import monitoring
from hardware_stubs.demo.processes import Processes
from hardware_stubs.demo.summary import drifted_links, summarise
from hardware_stubs.demo.view import live_view
from hardware_stubs.plane.client import PlaneSocket, ask
from hardware_stubs.plane.messages import Arm, AskCounts, Job, Setting, Shot, Traits
from tests.stubs.excuses import unexplained
from tests.support.daemon import wait_for

INTERVAL_S = 0.5
HUB = "-hub/[red]"
NETWORK = f"""
egi."[bold]egi" = {{ hub = "{HUB}", rate_hz = 300, fidelity = 0.95, setup_s = 0.01 }}
end_node.operator.egis = ["[bold]egi"]
end_node."Zoë's lab".egis = ["[bold]egi"]
calibration.relock = {{ components = ["[bold]egi", "operator"], duration_s = 0.05 }}
"""


async def see_through(monitor, ids):
    assert ids
    assert await until(lambda: all(monitor.demands[id].status.ended for id in ids), 60)
    assert {monitor.demands[id].status for id in ids} == {"satisfied"}


async def outlive_a_drift_and_a_restart(testbed, monitor):
    await inject(Fault.DRIFT, testbed, monitor, print)
    assert await until(lambda: drifted_links(testbed.network, monitor) and monitor.live, 60)
    struck = [view.id for view in monitor.live]
    await inject(Fault.CONTROLLER, testbed, monitor, print)
    await see_through(monitor, struck)


async def outlive_deaths(testbed, monitor, stalls):
    """Returns the attempts that the plane had drawn while the stubs were dead."""
    groups = [testbed.group_of(HUB), testbed.group_of("operator")]
    assert await until(lambda: any(is_far_from_done(view) for view in monitor.live), 60)
    for group in groups:
        testbed.processes.kill(group)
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
    await see_through(monitor, suspended)
    return counts.attempts


def is_far_from_done(view):
    return view.status == "accepted" and view.packets < view.instances / 2


def book_twice(plane, stalls):
    job = Job(demand=None, path=("spare",), setup_us=0, minsep_us=0, pairs=0, window_us=0)

    def send():
        """The plane ignores an arm that comes late."""
        soon_us = wall_clock_us() + 2_000_000
        shots = tuple(Shot(0, number, soon_us, soon_us + 1000) for number in range(2))
        settings = (Setting(job=job, neighbours=(), shots=shots),)
        with closing(PlaneSocket(plane)) as socket:
            socket.send(Arm(component="spare", armed_us=0, traits=Traits(), settings=settings), 10)
            wait_for(lambda: ask(plane, AskCounts(), 60).conflicts)

    stalls.retry(send, allowed_s=2)


async def go_through_faults(testbed, stalls):
    async with monitoring(testbed) as monitor:
        await outlive_a_drift_and_a_restart(testbed, monitor)
        attempts = await outlive_deaths(testbed, monitor, stalls)
        summary = await summarise(testbed, monitor)
        log = (testbed.directory / "controller.log").read_text()
        # A demand for the dead end node rightly fails.
        assert unexplained(asdict(summary), log, stalls, INTERVAL_S).keys() <= {"failed"}
        assert (summary.restarts, summary.drifted_links) == (1, 1)
        assert summary.attempts > attempts

        # The counts are no formality: a daemon without its state, or a double booking, fails them.
        testbed.processes.kill(testbeds.CONTROLLER)
        rmtree(testbed.directory / "state")
        testbed.start_controller()
        await anyio.to_thread.run_sync(book_twice, testbed.plane, stalls)
        broken = await summarise(testbed, monitor)
        assert broken.lost >= summary.accepted > 0
        assert {"conflicts: 1", f"lost: {broken.lost}"} <= set(broken.breaches)


def test_demands_outlive_a_drift_and_the_death_of_the_controller_and_of_stubs(tmp_path, stalls):
    (tmp_path / "network.toml").write_text(NETWORK, "utf-8")
    with closing(Processes()) as processes:
        testbed = testbeds.Testbed(processes, tmp_path / "network.toml")
        traffic = Traffic(share=0.01, intervals=200, pause_s=0.2)
        testbed.start(testbeds.Setup(INTERVAL_S, traffic, seed=1))
        anyio.run(go_through_faults, testbed, stalls)


def test_a_large_network_runs_each_emulated_peer_once_in_a_few_processes():
    numbers = range(20)
    network = Network(
        egis={f"e{n}": Egi(f"h{n}", 1, 1, 0) for n in numbers},
        junctions={f"j{n}": Junction((f"e{n}",), 1) for n in numbers},
        backbones={f"b{n}": Backbone((f"j{n - 1}", f"j{n}"), 1, 1, 0) for n in numbers[1:]},
        end_nodes={f"n{n}": EndNode((f"e{n}",)) for n in numbers},
    )
    groups = testbeds._groups(network, external=("n0", "b1"))
    peers = {network.peer_of(name) for name in network.components()} - {"n0", "b1"}
    assert sorted(peer for group in groups.values() for peer in group) == sorted(peers)
    assert len(groups) == 10
