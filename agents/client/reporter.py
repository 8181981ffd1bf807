"""Keeps the daemon and an end node in step: packet counts go up, and missed news comes down."""

import logging
from collections.abc import Awaitable, Callable

import anyio

from agents.client.demand import Demand, Owner
from agents.client.registry import DemandRegistry
from agents.concurrency import Wakeup
from agents.errors import ArqonError, Busy, Refused, Unreachable
from arqond.model.reason import Code
from arqond.protocol.requests import GetDemand, Report, Request

REPORT_PERIOD_S = 0.05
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

    def report_soon(self, demand: Demand) -> None:
        self._unreported[demand.id] = demand
        self._work.notify()

    async def report_now(self, demand: Demand) -> None:
        if demand.id in self._unreported:
            await self._report(demand)

    def confirm_soon(self) -> None:
        """After an outage, asks what became of each live demand."""
        self._unconfirmed = list(self._registry.live.values())
        self._work.notify()

    async def run(self) -> None:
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
            except ArqonError as error:
                log.debug("%s: %s", name, error)
        if self._unreported:
            log.warning("%s: packets of demands %s went unreported", name, [*self._unreported])

    async def _send_pending(self) -> None:
        while self._unconfirmed:
            demand = self._unconfirmed[-1]
            await self._tell(demand, GetDemand(demand=demand.id))
            self._unconfirmed = [other for other in self._unconfirmed if other is not demand]
        for demand in list(self._unreported.values()):
            await self._report(demand)

    async def _report(self, demand: Demand) -> None:
        packets = demand.counted
        await self._tell(demand, Report(demand=demand.id, packets=packets))
        if demand.counted == packets:
            self._unreported.pop(demand.id, None)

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
