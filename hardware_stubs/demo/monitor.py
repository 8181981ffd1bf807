"""What an operator sees of a running testbed."""

import logging
import math
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from typing import NoReturn

import anyio

from agents import Unreachable
from agents.concurrency import background
from agents.stalls import StallMeter
from agents.transport.connection import Connection
from agents.units import wall_clock_us
from arqond.protocol.credentials import Credentials
from arqond.protocol.requests import GetStatus, ListNodes, Register
from arqond.protocol.views import DemandView, NodesView, NodeView, StatusView
from hardware_stubs.config import StubError
from hardware_stubs.demo.testbed import Testbed

REFRESH_S = 0.25
STALL_TICK_US = 100_000
LATE_REPORTS_S = 5.0
"""How long after its end a demand is still read, for the slower end's last count."""
START_TIMEOUT_S = 180
"""A first start compiles the scheduler, and the machine may be busy."""


class Monitor:
    status: StatusView

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self.demands: dict[int, DemandView] = {}
        self.nodes: dict[str, NodeView] = {}
        self.first_interval = 0
        self.stalls = StallMeter(wall_clock_us, STALL_TICK_US)
        self._late_by_start: dict[int, int] = {}
        self._settled_id = 0
        """Every demand up to this one has ended, and need not be asked for again."""
        self._ended_s: dict[int, float] = {}
        self._turn = anyio.Lock()

    @property
    def restarts(self) -> int:
        return len(self._late_by_start) - 1

    @property
    def late_schedules(self) -> int:
        """Over all of the daemon's lives; it counts from each start."""
        return sum(self._late_by_start.values())

    @property
    def live(self) -> list[DemandView]:
        return [view for view in self.demands.values() if not view.status.ended]

    async def refresh(self, afresh: bool = False) -> None:
        """With `afresh`, only what the daemon knows now is kept."""
        async with self._turn:
            after = 0 if afresh else self._settled_id
            views = await self.connection.list_demands(include_ended=True, after=after)
            self.demands = ({} if afresh else self.demands) | {view.id: view for view in views}
            self._settle(views)
            nodes = await self.connection.ask(ListNodes(), NodesView)
            self.nodes = {node.name: node for node in nodes.nodes}
            self.status = await self.connection.ask(GetStatus(), StatusView)
            self._late_by_start[self.status.started_us] = self.status.late_schedules

    async def follow(self) -> NoReturn:
        while True:
            await anyio.sleep(REFRESH_S)
            with suppress(Unreachable):
                await self.refresh()

    def _settle(self, views: Sequence[DemandView]) -> None:
        now_s = anyio.current_time()
        ended = (view.id for view in views if view.status.ended)
        self._ended_s = {each: self._ended_s.get(each, now_s) for each in ended}
        for view in views:
            if now_s < self._ended_s.get(view.id, math.inf) + LATE_REPORTS_S:
                break
            self._settled_id = view.id


@asynccontextmanager
async def monitoring(testbed: Testbed) -> AsyncIterator[Monitor]:
    """Enters once every emulated component is up. Raises if one of the processes ends."""
    # Losing the daemon is part of the demo, and the client's warnings would tear the view.
    logging.getLogger("arqon").addHandler(logging.NullHandler())
    key = Credentials.read(testbed.key_of(testbed.operator))
    connection = Connection(testbed.endpoint, Register(name=key.name, role="operator"), key)
    monitor = Monitor(connection)
    async with background() as checks:
        checks.start_soon(monitor.stalls.run)
        checks.start_soon(_check_processes, testbed)
        async with connection.open(START_TIMEOUT_S), background() as tasks:
            await _wait_for_stubs(testbed, monitor)
            monitor.first_interval = monitor.status.current_interval
            tasks.start_soon(monitor.follow)
            yield monitor


async def _wait_for_stubs(testbed: Testbed, monitor: Monitor) -> None:
    emulated = testbed.emulated
    deadline = anyio.current_time() + START_TIMEOUT_S
    while True:
        await monitor.refresh()
        down = [node for node in monitor.nodes.values() if node.peer in emulated and node.fault]
        if not down:
            return
        if anyio.current_time() > deadline:
            raise StubError(f"{down[0].name} did not come up: {down[0].fault}")
        await anyio.sleep(REFRESH_S)


async def _check_processes(testbed: Testbed) -> NoReturn:
    while True:
        testbed.processes.check()
        await anyio.sleep(REFRESH_S)
