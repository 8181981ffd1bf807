"""The faults that the demo can inject. Each waits for work to disturb, and for the recovery."""

import math
from collections.abc import Callable
from enum import StrEnum

import anyio
import anyio.to_thread

from arqond.model.time import to_seconds
from arqond.protocol.requests import Explain
from arqond.protocol.views import DemandView, ExplanationView
from arqond.wording import printable
from hardware_stubs.config import StubError
from hardware_stubs.demo.crossing import submit_crossing
from hardware_stubs.demo.monitor import REFRESH_S, START_TIMEOUT_S, Monitor
from hardware_stubs.demo.summary import drifted_links
from hardware_stubs.demo.testbed import CONTROLLER, OFFSET, Testbed
from hardware_stubs.demo.told import read_records, warns_of_low_yield
from hardware_stubs.plane.client import ask
from hardware_stubs.plane.messages import Condition

DRIFT = 0.5
PATIENCE_INTERVALS = 30

Say = Callable[[str], None]


class Fault(StrEnum):
    CONTROLLER = "controller"
    BACKBONE = "backbone"
    DRIFT = "drift"
    JUNCTION = "junction"


async def inject(fault: Fault, testbed: Testbed, monitor: Monitor, say: Say) -> bool:
    """False if the controller had to find the fault out, and did not."""
    if fault is Fault.JUNCTION:
        return await _spoil_junction(testbed, monitor, say)
    await _within(monitor, lambda: any(view.packets for view in monitor.demands.values()))
    if fault is Fault.CONTROLLER:
        say(f"Killing the controller, with {len(monitor.live)} demands live.")
        await restart_controller(testbed, monitor)
        say("The controller is back.")
    elif fault is Fault.BACKBONE:
        await _fail_backbone(testbed, monitor, say)
    else:
        await _drift(testbed, monitor, say)
    return True


async def restart_controller(testbed: Testbed, monitor: Monitor) -> None:
    restarts = monitor.restarts
    testbed.processes.kill(CONTROLLER)
    testbed.start_controller()
    if not await until(lambda: monitor.restarts > restarts, START_TIMEOUT_S):
        raise StubError("the controller did not come back")


async def until(condition: Callable[[], bool], timeout_s: float) -> bool:
    with anyio.move_on_after(timeout_s):
        while not condition():
            await anyio.sleep(REFRESH_S / 2)
    return condition()


async def _fail_backbone(testbed: Testbed, monitor: Monitor, say: Say) -> None:
    groups = {
        peers[0]: group
        for group, peers in testbed.groups.items()
        if len(peers) == 1 and peers[0] in testbed.network.backbones
    }

    def waiting_on(name: str) -> int:
        """The packets that are still to come over a backbone."""
        over = [view for view in monitor.live if view.agreement and name in view.agreement.path]
        return sum(view.instances - view.packets for view in over if view.share is None)

    await _within(monitor, lambda: any(map(waiting_on, groups)))
    name = max(groups, key=waiting_on)
    say(f"Killing {name}, which still owes {waiting_on(name)} packets.")
    testbed.processes.kill(groups[name])
    if await until(lambda: monitor.nodes[name].fault is not None, START_TIMEOUT_S):
        say(f"The controller has given up on {name}: {monitor.nodes[name].fault}.")
    await anyio.sleep(OFFSET * to_seconds(monitor.status.interval_us))
    testbed.start_stubs(groups[name])
    if not await until(lambda: monitor.nodes[name].fault is None, START_TIMEOUT_S):
        raise StubError(f"{name} did not come back: {monitor.nodes[name].fault}")
    say(f"{name} is back in service.")


async def _drift(testbed: Testbed, monitor: Monitor, say: Say) -> None:
    links = [
        node for node in monitor.nodes.values() if node.rate_hz and testbed.group_of(node.peer)
    ]
    link = max(links, key=lambda node: node.load)
    say(f"{link.name} drifts to {DRIFT:.0%} of its {link.rate_hz:g} Hz.")
    await _halve(testbed, link.name)
    if await _within(monitor, lambda: link.name in drifted_links(testbed.network, monitor)):
        say(f"The controller now puts {link.name} at {monitor.nodes[link.name].rate_hz:.4g} Hz.")
    else:
        say(f"{link.name} has made too few pairs for the controller to be sure of the drift.")


async def _spoil_junction(testbed: Testbed, monitor: Monitor, say: Say) -> bool:
    junction, stream = await submit_crossing(testbed, monitor)

    def is_told() -> bool:
        records = filter(warns_of_low_yield, read_records(testbed))
        told = {record["node"] for record in records if record["demand"] == stream.id}
        return told == {stream.source, stream.destination}

    def latest() -> DemandView:
        return monitor.demands.get(stream.id, stream)

    await until(lambda: latest().status.decided, START_TIMEOUT_S)
    if latest().agreement is None:
        why = reason.message if (reason := latest().reason) else "it was not decided"
        raise StubError(f"the stream through {junction} was not accepted: {why}")
    await _halve(testbed, junction)
    say(
        f"The swap success of {junction} falls to {DRIFT:.0%} of its value, which nothing measures."
        f" Demand {stream.id} is owed {stream.instances:,} packets through it."
    )
    await until(lambda: is_told() or latest().status.ended, math.inf)
    if not is_told():
        say(f"Demand {stream.id} has ended, and its end nodes were never told of a low yield.")
        return False
    explanation = await monitor.connection.ask(Explain(demand=stream.id), ExplanationView)
    say(f"Both end nodes have been told of a low yield. `arqonctl explain {stream.id}` now says:")
    say("\n".join(f"  {printable(sentence)}" for sentence in explanation.sentences))
    return True


async def _halve(testbed: Testbed, component: str) -> None:
    drifted = Condition(component=component, drift=DRIFT)
    await anyio.to_thread.run_sync(ask, testbed.plane, drifted, START_TIMEOUT_S)


async def _within(monitor: Monitor, condition: Callable[[], bool]) -> bool:
    return await until(condition, PATIENCE_INTERVALS * to_seconds(monitor.status.interval_us))
