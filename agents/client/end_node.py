"""The client of an end node: it asks for entanglement, and is told when to attempt it."""

import logging
import uuid
from collections import deque
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from typing import Any, Self, TypeVar, Unpack
from weakref import WeakSet

import anyio

from agents import pacing
from agents.client.demand import DEFAULT_LEAD_S, ChangeQueue, Demand, Demands
from agents.client.hand import Hand
from agents.client.lifetime import Lifetime
from agents.client.registry import DemandRegistry
from agents.client.reporter import Reporter
from agents.client.terms import TermKeywords, differences, existing_note, long_past, search, terms
from agents.concurrency import ResumableIterator, Wakeup, background
from agents.display.tables import Facts, of_demands, of_facts
from agents.errors import (
    ArqonError,
    BadArgument,
    Busy,
    Closed,
    Refused,
    Unreachable,
    Unsupported,
    checking_arguments,
)
from agents.timetable import Attempt, Cursor, Timetable, ends_us
from agents.transport.connection import Connection, Listener
from agents.units import Clock, Duration, Moment, duration_us
from arqond.model.channels import MAX_CHANNELS
from arqond.model.features import BESIDE, CHANNELS, STREAM, YIELD
from arqond.model.reason import Code
from arqond.model.schedule import ComponentSchedule, TaskEntry
from arqond.protocol import requests
from arqond.protocol.tables import ShownAsTable, Table, table_of
from arqond.protocol.views import (
    CapabilitiesView,
    DemandView,
    DirectoryView,
    ExplanationView,
    FreeView,
    HeartbeatReply,
    MeasureView,
    QuoteView,
    Welcome,
)

LEAVING_S = 2.0
REFRESH_S = 1.0

log = logging.getLogger("arqon")
T = TypeVar("T")


class EndNode(Listener, ShownAsTable):
    """Made by `connect`. Its waits outlast a restart of the daemon, and raise if it is refused."""

    connection: Connection

    def __init__(
        self, name: str, clock: Clock, features: tuple[str, ...] = (), program: str | None = None
    ) -> None:
        self.name = name
        self.program = program
        """Its name, if it is beside the node's main program."""
        self.features = features
        self.now_us = clock
        self.missed_attempts = 0
        """Attempts that were skipped because the program asked for them after their start."""
        self._registry = DemandRegistry(self)
        self._timetable = Timetable()
        self._fault: str | None = None
        self._changed = Wakeup()
        self.reporter = Reporter(self, self._registry, self._ask_about)
        self._lifetime = Lifetime()

    async def __aenter__(self) -> Self:
        self.check()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    def __repr__(self) -> str:
        beside = "" if self.program is None else f", beside as {self.program!r}"
        return f"<end node {self.name!r}{beside}: {self._standing}>"

    async def close(self) -> None:
        """Sends the last counts, and ends the connection. Live demands are not terminated."""
        await self._lifetime.end()

    async def capabilities(self, destination: str) -> CapabilitiesView:
        with checking_arguments():
            request = requests.Capabilities(destination=destination)
        return await self.connection.ask(request, CapabilitiesView)

    async def discover(self) -> tuple[str, ...]:
        """The end nodes that let themselves be listed."""
        return (await self.connection.ask(requests.Directory(), DirectoryView)).end_nodes

    async def quote(self, destination: str, **keywords: Unpack[TermKeywords]) -> QuoteView:
        """The decision that `submit` would get now. It books nothing."""
        request = requests.Quote(demand=terms(self.now_us(), destination, **keywords))
        self._warn_if_past(request.demand.start_us)
        return await self.connection.ask(request, QuoteView)

    async def free(
        self,
        /,
        destination: str,
        *,
        since: Moment | None = None,
        until: Moment | None = None,
        **keywords: Any,
    ) -> FreeView:
        """When the path has room. Given the keywords of `submit`, it also finds the earliest
        windows of their length that would be accepted. It books nothing."""
        now_us = self.now_us()
        asked = terms(now_us, destination, **keywords) if keywords else None
        return await self.connection.ask(search(now_us, destination, since, until, asked), FreeView)

    async def submit(self, destination: str, **keywords: Unpack[TermKeywords]) -> Demand:
        """Returns as soon as the demand is registered, or has failed; the decision follows."""
        return await self.submit_terms(terms(self.now_us(), destination, **keywords))

    async def submit_terms(self, demand: requests.Terms, key: str | None = None) -> Demand:
        """Terms in the wire's units. The same terms and key are the same demand, ever after."""
        with checking_arguments():
            request = requests.Submit(key=key or uuid.uuid4().hex, demand=demand)
        self._warn_if_past(request.demand.start_us)
        try:
            with self._registry.submitting(request.demand):
                submitted = await self._ask_about(request)
                self._registry.unclaimed.pop(submitted.id, None)
        finally:
            # For `incoming`, which may now have what was held back.
            self._changed.notify()
        submitted.differences = differences(request.demand, submitted.view, self.now_us())
        if submitted.differences:
            log.warning("%s: %s", self.name, existing_note(submitted.id, submitted.differences))
        return submitted

    @property
    def demands(self) -> list[Demand]:
        """The live demands that this program runs an end of."""
        return Demands(self._registry.live.values())

    def demand(self, demand_id: int | None) -> Demand | None:
        """A live or lately ended demand, such as an attempt's."""
        return None if demand_id is None else self._registry.get(demand_id)

    def incoming(self) -> AsyncIterator[Demand]:
        """Each accepted demand of this node that this program did not submit, once."""
        return self._iterate(self._registry.claim)

    def changes(self) -> AsyncIterator[DemandView]:
        """Every live demand as it is now, then every new demand, decision and change."""
        queue = ChangeQueue()
        queue.views += [demand.view for demand in self.demands]
        self._registry.queues.add(queue)
        return self._iterate(lambda: queue.views.pop(0) if queue.views else None)

    def schedules(self) -> AsyncIterator[ComponentSchedule]:
        """The current and coming intervals, then each new one as it arrives."""
        seen: WeakSet[ComponentSchedule] = WeakSet()

        def take() -> ComponentSchedule | None:
            for schedule in self._timetable.schedules:
                if schedule not in seen and ends_us(schedule) > self.now_us():
                    seen.add(schedule)
                    return self._timetable.without_ended(schedule)
            return None

        return self._iterate(take)

    def attempts(
        self,
        lead: Duration = DEFAULT_LEAD_S,
        demand: Demand | None = None,
        *,
        channel: int | None = None,
    ) -> AsyncIterator[Attempt]:
        """Each attempt and calibration, `lead` before it starts. Only a stream's comes later.

        With `channel`, those of that channel alone. Calibrations come on channel 0.
        """
        if channel not in (None, *range(MAX_CHANNELS)):
            raise BadArgument(f"channel: {channel!r:.40} is not from 0 to {MAX_CHANNELS - 1}")
        if channel and CHANNELS not in self.features and self.program is None:
            raise BadArgument(f"channel {channel} needs connect(features=[{CHANNELS!r}])")
        return self._hand_out(self._cursor(demand, lead, 0, channel), demand)

    def batches(self, lead: Duration = 0.1, span: Duration = 0.1) -> AsyncIterator[list[Attempt]]:
        """The same in lists, one every `span` at most, from `lead` to `lead + span` ahead."""
        batches = self._pace(self._cursor(None, lead, span), None)

        async def following() -> list[Attempt] | None:
            batch = await anext(batches, None)
            for demand in filter(None, map(self.demand, {each.demand for each in batch or ()})):
                demand.effort.stop("it takes them in batches")
            return batch

        return ResumableIterator(following)

    async def explain(self, demand_id: int) -> ExplanationView:
        """What has come of one of this node's demands, live or ended, and why."""
        with checking_arguments():
            request = requests.Explain(demand=demand_id)
        if demand := self.demand(demand_id):
            await self.reporter.report_now(demand)
        return await self.connection.ask(request, ExplanationView)

    async def terminate(self, demand: Demand) -> DemandView:
        if not demand.status.ended:
            demand.check()
            await self.reporter.report_now(demand)
            await self._ask_about(requests.Terminate(demand=demand.id))
        return demand.view

    async def measure(
        self,
        path: Sequence[str],
        *,
        pairs: int = 0,
        duration: Duration = 0,
        fidelity: float | None = None,
        fidelity_samples: int = 0,
    ) -> bool:
        """Reports the pairs seen in so much generation time on a path, its fidelity, or both.

        Returns whether the controller now judges that the path has drifted.
        """
        with checking_arguments():
            request = requests.Measure(
                path=tuple(path),
                pairs=int(pairs),
                duration_us=duration_us(duration),
                fidelity=fidelity,
                fidelity_samples=int(fidelity_samples),
            )
        return (await self.connection.ask(request, MeasureView)).drifted

    def set_not_ready(self, why: object) -> None:
        """Has this node's demands suspended until `set_ready`."""
        self._fault = str(why)
        self.connection.beat_now()

    def set_ready(self) -> None:
        self._fault = None
        self.connection.beat_now()

    # The rest serves `connect`, the connection and the demands.

    @property
    def interval_us(self) -> int:
        return self.connection.welcome.interval_us

    def check(self) -> None:
        self.connection.check()

    async def amend(self, demand: Demand, request: requests.Amend) -> None:
        demand.check()
        is_new = request.start_us != demand.view.start_us
        if is_new and (passed := long_past(request.start_us, self.now_us())):
            raise BadArgument(f"{passed}; check the date and the year, or give 0 for now")
        # The new agreement is sized for the packets that the daemon still counts as missing.
        await self.reporter.report_now(demand)
        await self._ask_about(request)

    def attempts_after(self, demand: Demand, start_us: int) -> AsyncIterator[Attempt]:
        return self._hand_out(self._cursor(demand, DEFAULT_LEAD_S, 0), demand, start_us)

    async def refresh(self, demand: Demand) -> None:
        """The other end's counts are not pushed. An outage only leaves them as they were."""
        with anyio.move_on_after(REFRESH_S), suppress(Busy, Unreachable):
            await self.reporter.confirm(demand)

    def report_soon(self, demand: Demand) -> None:
        self.reporter.report_soon(demand)

    def report_effort_soon(self, demand: Demand) -> None:
        self.reporter.report_effort_soon(demand)

    def takes_efforts(self) -> bool:
        return YIELD in self.connection.welcome.features

    def on_welcome(self, welcome: Welcome) -> None:
        self.reporter.confirm_soon()

    def on_heartbeat(self, reply: HeartbeatReply) -> None:
        self._timetable.ended = frozenset(reply.ended)
        self._timetable.compare_clocks(reply.now_us, self.now_us())

    def on_demand(self, demand: DemandView) -> None:
        self._take(demand)

    def on_schedule(self, schedule: ComponentSchedule) -> None:
        if not self._timetable.holds(schedule):
            self._timetable.add(schedule)
            self._changed.notify()
        self.connection.acknowledge(schedule)

    def on_end(self) -> None:
        for demand in self.demands:
            demand.interrupt()
        self._changed.notify()

    def not_ready(self) -> dict[str, str]:
        return {} if self._fault is None else {self.name: self._fault}

    @property
    def _standing(self) -> str:
        try:
            self.check()
        except ArqonError as error:
            return "closed" if isinstance(error, Closed) else f"ended: {error}"
        return "connected" if self.connection.connected else "reconnecting"

    async def _open(self, timeout_s: float | None) -> None:
        try:
            await self._lifetime.begin(self._connected(timeout_s))
        except Refused as error:
            if error.code == Code.UNKNOWN_TYPE:
                raise Unsupported("beside", BESIDE) from None
            raise

    @asynccontextmanager
    async def _connected(self, timeout_s: float | None) -> AsyncIterator[None]:
        async with self.connection.open(timeout_s), background() as tasks:
            await self._load_demands(timeout_s)
            tasks.start_soon(self.reporter.run)
            try:
                yield
            finally:
                await self.reporter.finish(connected=self.connection.connected)
                await self._leave()

    async def _leave(self) -> None:
        """If this is lost, the daemon notices the silence."""
        if self.program is not None and self.connection.connected:
            with anyio.move_on_after(LEAVING_S, shield=True), suppress(ArqonError):
                await self.connection.request(requests.Leave())

    async def _load_demands(self, timeout_s: float | None) -> None:
        with anyio.move_on_after(timeout_s):
            while True:
                with suppress(Unreachable):
                    for view in await self.connection.list_demands():
                        # Another's undecided demand may yet fail, and this node would not be told.
                        if view.status.decided or view.source == self.name:
                            self._take(view)
                    return
        raise Unreachable(f"{self.connection.endpoint} did not list the demands in {timeout_s} s")

    def _warn_if_past(self, start_us: int | None) -> None:
        """Not an error, since a program that restarts submits its old terms again."""
        if passed := long_past(start_us, self.now_us()):
            log.warning("%s: %s, and is taken to mean now", self.name, passed)

    async def _ask_about(self, request: requests.Request) -> Demand:
        return self._take(await self.connection.ask(request, DemandView))

    def _take(self, view: DemandView) -> Demand:
        demand = self._registry.take(view)
        if demand.status.ended:
            self._timetable.ended = {*self._timetable.ended, demand.id}
        self._changed.notify()
        return demand

    def _iterate(self, take: Callable[[], T | None]) -> AsyncIterator[T]:
        """Whatever `take` has, asked again at each change."""

        async def following() -> T:
            while (item := take()) is None:
                self.check()
                await self._changed.wait()
            return item

        return ResumableIterator(following)

    def _cursor(
        self, demand: Demand | None, lead: Duration, span: Duration, channel: int | None = None
    ) -> Cursor:
        def wanted(task: TaskEntry) -> bool:
            return (demand is None or task.demand == demand.id) and channel in (None, task.channel)

        lead_us, span_us, joins = duration_us(lead), duration_us(span), STREAM in self.features
        return Cursor(self._timetable, wanted, self.now_us(), lead_us, span_us, joins_streams=joins)

    def _hand_out(
        self, cursor: Cursor, demand: Demand | None, after_us: int = -1
    ) -> AsyncIterator[Attempt]:
        batches = self._pace(cursor, demand)
        due: deque[Attempt] = deque()
        hand = Hand(self)

        async def following() -> Attempt | None:
            hand.release()
            while True:
                if not due:
                    due.extend(await anext(batches, []))
                if not due:
                    return None
                attempt = due.popleft()
                # The rest of a stream's attempt still yields packets.
                is_new = attempt.start_us > after_us or attempt.stream
                if is_new and cursor.still_on(attempt, self.now_us()):
                    hand.take(self.demand(attempt.demand), attempt)
                    return attempt

        return ResumableIterator(following)

    def _pace(self, cursor: Cursor, demand: Demand | None) -> AsyncIterator[list[Attempt]]:
        def going() -> bool:
            if cursor.missed and not self.missed_attempts:
                log.warning("%s: skipping attempts that were asked for too late", self.name)
            self.missed_attempts += cursor.missed
            cursor.missed = 0
            if demand is not None and demand.status.ended:
                return False
            (demand or self).check()
            return True

        return pacing.batches(cursor, self.now_us, self._changed, going)


@table_of.register
def _(node: EndNode) -> Table:
    facts: Facts = [
        ("end node", node.name),
        ("beside its main program as", node.program),
        ("daemon", node.connection.endpoint),
        ("connection", node._standing),
        ("not in use because", node.connection.faults.get(node.name)),
        ("features", ", ".join(node.features)),
        ("missed attempts", node.missed_attempts or None),
    ]
    return of_facts(facts, of_demands(each.view for each in node.demands))
