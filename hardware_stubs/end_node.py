"""An emulated end node: it runs every demand that it is an end of, and submits its own."""

import json
import logging
from contextlib import closing

import anyio

from agents import EndNode, Refused, Unreachable, connect
from agents.concurrency import background
from arqond.model.features import CHANNELS, STREAM
from arqond.model.network import Network
from arqond.model.time import to_seconds
from arqond.protocol.views import DemandView
from hardware_stubs.config import Config
from hardware_stubs.counting import Counts
from hardware_stubs.network_file import traits_of
from hardware_stubs.plane.client import BATCH_US, POLL_S, PlaneClient
from hardware_stubs.plane.messages import Traits
from hardware_stubs.traffic import TrafficGenerator

log = logging.getLogger("arqon")


async def run_end_node(name: str, config: Config, network: Network) -> None:
    """Until it is cancelled or refused. It waits for a daemon that is not there yet."""
    with closing(PlaneClient(config.plane, [name])) as plane:
        key, features = config.key_of(name), (STREAM, CHANNELS)
        joining = connect(config.endpoint, name, key=key, features=features, connect_timeout_s=None)
        async with joining as node, background() as tasks:
            tasks.start_soon(_arm, node, plane, traits_of(network, name), config.arm_ahead_s)
            tasks.start_soon(_count_packets, node, plane)
            tasks.start_soon(_terminate_complete, node)
            if config.traffic:
                generator = TrafficGenerator(node, network, config.traffic, config.rng_of(name))
                for _ in range(config.traffic.users):
                    tasks.start_soon(generator.run)
            async for view in node.changes():
                print(_record_of(name, view, node.now_us()), flush=True)


async def _arm(node: EndNode, plane: PlaneClient, traits: Traits, ahead_s: float) -> None:
    async for batch in node.batches(lead=ahead_s, span=to_seconds(BATCH_US)):
        plane.arm(node.name, traits, batch)


async def _count_packets(node: EndNode, plane: PlaneClient) -> None:
    counts, told = Counts(node), None
    while True:
        for news in plane.poll():
            counts.take(news)
        if counts.is_behind:
            plane.ask_for_outcomes()
        if (fault := plane.fault_of(node.name)) != told:
            node.set_not_ready(fault) if fault else node.set_ready()
            told = fault
        await anyio.sleep(POLL_S)


async def _terminate_complete(node: EndNode) -> None:
    while True:
        for demand in node.demands:
            try:
                if demand.complete:
                    await demand.terminate()
            except (Refused, Unreachable) as error:
                node.check()
                log.warning("%s: demand %d is not yet terminated: %s", node.name, demand.id, error)
        await anyio.sleep(POLL_S)


def _record_of(name: str, view: DemandView, now_us: int) -> str:
    """What this node was told: a record that does not depend on the daemon's memory."""
    record = {
        "node": name,
        "demand": view.id,
        "submitted_us": view.submitted_us,
        "session": view.session,
        "status": view.status,
        "revision": view.agreement and view.agreement.revision,
        "path": view.agreement and view.agreement.path,
        "reason": view.reason and view.reason.code,
        "cause": view.reason and view.reason.cause,
        "told_us": now_us,
    }
    return json.dumps(record)
