"""Keeps the daemon and an end node in step: counts go up, and missed news comes down."""

import logging
from collections.abc import Awaitable, Callable

import anyio

from agents.client.demand import Demand, Owner
from agents.client.registry import DemandRegistry
from agents.concurrency import Wakeup, background
from agents.errors import ArqonError, Busy, Refused, Unreachable
from agents.pacing import LONGEST_SLEEP_US
from arqond.model.reason import Code
from arqond.model.time import to_seconds
from arqond.protocol.requests import GetDemand, Report, Request

REPORT_PERIOD_S = 0.05
EFFORTS_PER_S = 100
"""A fifth of the requests that a daemon allows by default. With more demands, each has its turn."""
LAST_REPORTS_S = 2.0

log = logging.getLogger("arqon")


class Reporter:
    def __init__(
        self, node: Owner, registry: DemandRegistry, ask: Callable[[Request], Awaitable[Demand]]
    ) -> None:
        """`ask` sends a request about a demand, and enters the answer in `registry`."""
        self._node = node
        self._registry = registry
        self._ask = ask
        self._unreported: dict[int, Demand] = {}
        self._unconfirmed: list[Demand] = []
        self._work = Wakeup()
        self._efforts: dict[int, Demand] = {}
        """In turn, those that may have a snapshot to send."""
        self._effort_due = Wakeup()
        self._trusted: set[str] = set()

    def report_soon(self, demand: Demand) -> None:
        self._unreported[demand.id] = demand
        self._work.notify()

    def report_effort_soon(self, demand: Demand) -> None:
        self._efforts[demand.id] = demand
        self._effort_due.notify()

    async def report_now(self, demand: Demand) -> None:
        await self._report_effort(demand)
        if demand.id in self._unreported:
            await self._report(demand)

    def confirm_soon(self) -> None:
        """After an outage, asks what became of each live demand."""
        self._unconfirmed = list(self._registry.live.values())
        self._work.notify()

    async def confirm(self, demand: Demand) -> None:
        await self._tell(demand, GetDemand(demand=demand.id))

    async def run(self) -> None:
        async with background() as tasks:
            tasks.start_soon(self._watch_boundaries)
            tasks.start_soon(self._send_efforts)
            await self._send_packets()

    async def _watch_boundaries(self) -> None:
        seen = None
        while True:
            interval, into_us = divmod(self._node.now_us(), self._node.interval_us)
            if interval != seen:
                seen, self._trusted = interval, self._registry.prompt_sessions()
                for demand in self._registry.live.values():
                    self.report_effort_soon(demand)
            await anyio.sleep(to_seconds(min(self._node.interval_us - into_us, LONGEST_SLEEP_US)))

    async def _send_efforts(self) -> None:
        while True:
            while not self._efforts:
                await self._effort_due.wait()
            demand = self._efforts.pop(next(iter(self._efforts)))
            try:
                if await self._report_effort(demand):
                    await anyio.sleep(1 / EFFORTS_PER_S)
            except ArqonError as error:
                log.debug("%s: will report again: %s", self._node.name, error)
                self._efforts[demand.id] = demand
                await anyio.sleep(1)

    async def _send_packets(self) -> None:
        while True:
            while not (self._unreported or self._unconfirmed):
                await self._work.wait()
            try:
                await self._send_pending()
            except ArqonError as error:
                log.debug("%s: will report again: %s", self._node.name, error)
                await anyio.sleep(1)
            # Counts are cumulative, so one report stands for all the packets of this pause.
            await anyio.sleep(REPORT_PERIOD_S)

    async def finish(self, *, connected: bool) -> None:
        """Sends the last counts, even from a block that is cancelled."""
        name = self._node.name
        with anyio.move_on_after(LAST_REPORTS_S, shield=True):
            self._unconfirmed.clear()
            try:
                if connected:
                    await self._send_pending()
                    for demand in [*self._efforts.values(), *self._registry.live.values()]:
                        await self._report_effort(demand)
            except ArqonError as error:
                log.debug("%s: %s", name, error)
        if self._unreported:
            log.warning("%s: packets of demands %s went unreported", name, [*self._unreported])

    async def _send_pending(self) -> None:
        while self._unconfirmed:
            await self.confirm(demand := self._unconfirmed[-1])
            self._unconfirmed = [other for other in self._unconfirmed if other is not demand]
        for demand in list(self._unreported.values()):
            await self._report(demand)

    async def _report(self, demand: Demand) -> None:
        packets = demand.counted
        await self._tell(demand, Report(demand=demand.id, packets=packets))
        if demand.counted == packets:
            self._unreported.pop(demand.id, None)

    async def _report_effort(self, demand: Demand) -> bool:
        """Whether there was anything to send."""
        node, effort = self._node, demand.effort
        snapshot = effort.unsent(
            node.now_us(), node.interval_us, trusted=demand.session in self._trusted
        )
        if snapshot is None or not node.takes_efforts():
            return False
        await self._tell(demand, Report(demand=demand.id, **snapshot._asdict()))
        effort.sent(snapshot)
        return True

    async def _tell(self, demand: Demand, request: Request) -> None:
        """Raises only what is worth another try."""
        if self._registry.get(demand.id) is not demand:
            return
        try:
            await self._ask(request)
        except (Busy, Unreachable):
            raise
        except Refused as error:
            self._node.check()
            log.warning("%s: demand %d: %s", self._node.name, demand.id, error)
            if error.code == Code.UNKNOWN_DEMAND:
                self._registry.lose(demand)
