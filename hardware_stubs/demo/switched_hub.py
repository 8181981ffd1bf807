"""A hub that is served by the real switch driver on a mock switch, and the check of its work.

The plane does not see the mock, so packets do not depend on it. A host that stalls for 60 ms can
cause a misswitched attempt.
"""

from collections.abc import Collection, Iterator
from contextlib import suppress
from importlib.util import find_spec
from itertools import count
from typing import NamedTuple, NoReturn

import anyio
import tomli_w

from agents import Attempt, ComponentSchedule, Refused, Unreachable, attempts_of
from agents.units import wall_clock_us
from arqond.model.network import Network
from arqond.model.time import to_seconds
from arqond.protocol.requests import GetDemand, GetSchedule
from arqond.protocol.schedule import decode_schedule
from arqond.protocol.views import DemandView
from hardware_stubs.config import StubError
from hardware_stubs.demo.monitor import REFRESH_S, Monitor
from hardware_stubs.demo.processes import free_ports
from hardware_stubs.demo.testbed import Testbed
from hardware_stubs.network_file import neighbours_in
from hardware_stubs.switch.audit import first_wrong_us
from hardware_stubs.switch.optics import Pair, read_log
from hardware_stubs.switch.server import address_of

MOCK, AGENT = "mock-switch", "switch-agent"
DRIVER = "agents.drivers.switch:OpticalSwitch"
SWITCHING_US = 20_000
SIZE = 100_000
"""Enough ports for any hub."""


class Judged(NamedTuple):
    attempt: Attempt
    wrong_us: int | None
    """When its ports were first not joined, if ever."""


def choose_hub(network: Network, external: Collection[str]) -> str:
    """The one that can run the most attempts at once."""
    if not all(map(find_spec, ("pyvisa", "pyvisa_py"))):
        raise StubError(
            '--switch needs PyVISA; in the project\'s directory, run: pip install ".[visa]"'
        )
    hubs = [
        e.hub for e in network.egis.values() if e.hub not in external for _ in range(e.channels)
    ]
    if not hubs:
        raise StubError("the network has no emulated hub to give a switch")
    return max(hubs, key=hubs.count)


class SwitchedHub:
    """Each attempt joins two neighbours, on inputs, to the two outputs of an EGI's channel."""

    def __init__(self, testbed: Testbed, name: str) -> None:
        self.name = name
        self._testbed = testbed
        self._inputs: dict[str, dict[str, list[int]]] = {}
        self._outputs: dict[str, list[list[int]]] = {}
        self._schedules: dict[tuple[str, int], ComponentSchedule] = {}
        self._ended_us: dict[int, int] = {}
        network, inputs, outputs = testbed.network, count(1), count(SIZE + 1)
        neighbours = neighbours_in(network)
        for egi in network.components_of(name):
            channels = range(network.egis[egi].channels)
            # A neighbour that can be in two attempts at once needs a fibre for each channel.
            self._inputs[egi] = {
                each: [next(inputs) for _ in (channels if each in network.channels else [0])]
                for each in sorted(neighbours[egi])
            }
            self._outputs[egi] = [[next(outputs), next(outputs)] for _ in channels]
            if len(self._inputs[egi]) < 2:
                raise StubError(f"{egi} has fewer than two neighbours for a switch to join")

    def start(self) -> None:
        testbed, (port,) = self._testbed, free_ports(1)
        setup_us = min(testbed.network.egis[egi].setup_us for egi in self._outputs)
        switching_s = to_seconds(min(SWITCHING_US, setup_us // 5))
        options = f"--port {port} --size {SIZE} --switching-s {switching_s}".split()
        testbed.processes.start(MOCK, "hardware_stubs", "switch", "run", "polatis", *options)
        ports = {
            egi: {"channels": len(own), "own": own, "inputs": self._inputs[egi]}
            for egi, own in self._outputs.items()
        }
        agent = {
            "driver": DRIVER,
            "endpoint": testbed.endpoint,
            "key": str(testbed.key_of(self.name)),
            "options": {"preset": "polatis", "address": address_of(port), "ports": ports},
        }
        file = testbed.directory / "switch.toml"
        file.write_text(tomli_w.dumps(agent), "utf-8")
        testbed.processes.start(AGENT, "agents.run", "run", file)
        testbed.driven.add(self.name)

    async def follow(self, monitor: Monitor) -> NoReturn:
        """Collects the controller's schedules, which it does not keep for long."""
        while True:
            interval = monitor.status.current_interval + 1
            # It may be down, or may not have published them yet.
            with suppress(Unreachable, Refused):
                await self._note_ends(monitor)
                for egi in self._outputs:
                    if (egi, interval) not in self._schedules:
                        request = GetSchedule(component=egi, interval=interval)
                        reply = await monitor.connection.request(request)
                        self._schedules[egi, interval] = decode_schedule(reply)
            await anyio.sleep(REFRESH_S / 2)

    async def judge(self, monitor: Monitor) -> list[Judged]:
        """Every attempt so far, from the end of its set-up until it or its demand ended."""
        now_us = wall_clock_us()
        await monitor.refresh()
        await self._note_ends(monitor)
        log = read_log(self._testbed.processes.output_of(MOCK).read_text())
        return [
            Judged(attempt, first_wrong_us(log, self._pairs(attempt), attempt.generation_us, to_us))
            for attempt in self._attempts()
            if attempt.demand is not None and attempt.end_us < now_us
            if (to_us := min(attempt.end_us, self._ended_us.get(attempt.demand, now_us)))
            > attempt.generation_us
        ]

    async def _note_ends(self, monitor: Monitor) -> None:
        for view in list(monitor.demands.values()):
            if view.status.ended and view.id not in self._ended_us:
                whole = await monitor.connection.ask(GetDemand(demand=view.id), DemandView)
                self._ended_us[view.id] = whole.history[-1].at_us

    def _attempts(self) -> Iterator[Attempt]:
        for schedule in self._schedules.values():
            yield from attempts_of(schedule)

    def _pairs(self, attempt: Attempt) -> set[Pair]:
        fibres = (self._inputs[attempt.component][name] for name in sorted(attempt.task.neighbours))
        inputs = (ports[attempt.channel % len(ports)] for ports in fibres)
        return set(zip(inputs, self._outputs[attempt.component][attempt.channel], strict=True))
