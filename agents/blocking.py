"""The end-node client for programs without async.

All clients of a process share one background thread, on which heartbeats, acknowledgements and
reports go on while the program blocks.
"""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import AbstractAsyncContextManager, AbstractContextManager, contextmanager
from functools import partial, wraps
from typing import Any, Concatenate, ParamSpec, TypeVar, Unpack
from weakref import WeakValueDictionary

import anyio
from anyio.from_thread import BlockingPortal, BlockingPortalProvider

from agents.client import demand as async_demand
from agents.client import end_node
from agents.client.demand import DEFAULT_LEAD_S, DemandState
from agents.client.terms import TermKeywords
from agents.errors import Closed
from agents.timetable import Attempt
from agents.units import Duration, Moment, duration_us
from arqond.model.schedule import ComponentSchedule
from arqond.model.time import to_seconds
from arqond.protocol.requests import Terms
from arqond.protocol.views import AgreementView, DemandView, ExplanationView, Period

T = TypeVar("T")
P = ParamSpec("P")
Opening = AbstractAsyncContextManager[end_node.EndNode]
Timeout = Duration | None
"""A wait that lasts longer raises `TimeoutError`. An iterator can be asked again after it."""

_PORTALS = BlockingPortalProvider()


def _blocking_block(opener: Callable[P, Opening]) -> Callable[P, AbstractContextManager["EndNode"]]:
    """Keeps the signature of the async original, as `_blocking_method` does."""
    return wraps(opener)(lambda *arguments, **keywords: _held(opener(*arguments, **keywords)))


connect = _blocking_block(end_node.connect)


@contextmanager
def _held(opening: Opening) -> Iterator["EndNode"]:
    opened: Future[end_node.EndNode] = Future()

    async def hold(lifetime: anyio.CancelScope) -> None:
        with lifetime:
            async with opening as node:
                opened.set_result(node)
                await anyio.sleep_forever()

    # The program's errors stay on its own thread, where a Ctrl-C cannot stop the shared loop.
    with _PORTALS as portal:
        caller, lifetime = _LoopCaller(portal), portal.call(anyio.CancelScope)
        holding = portal.start_task_soon(hold, lifetime)
        try:
            either: list[Future[Any]] = [opened, holding]
            wait(either, return_when=FIRST_COMPLETED)
            if opened.done():
                yield EndNode(opened.result(), caller)
        finally:
            caller.closed = True
            portal.call(lifetime.cancel)
            holding.result()


class _LoopCaller:
    def __init__(self, portal: BlockingPortal) -> None:
        self.closed = False
        self._portal = portal

    def wait(self, call: Callable[[], Awaitable[T]], timeout: Timeout = None) -> T:
        if self.closed:
            raise Closed("the connection is closed")
        timeout_s = None if timeout is None else to_seconds(duration_us(timeout))

        async def bounded(limit_s: float) -> T:
            with anyio.CancelScope() as scope:
                # Unlike a deadline, a timer fires after the call's first checkpoint: so a timeout
                # of zero still gets what is due.
                timer = asyncio.get_running_loop().call_later(limit_s, scope.cancel)
                try:
                    return await call()
                finally:
                    timer.cancel()
            raise TimeoutError

        future = self._portal.start_task_soon(
            call if timeout_s is None else partial(bounded, timeout_s)
        )
        try:
            return future.result()
        finally:
            future.cancel()

    def call(self, function: Callable[[], T]) -> T:
        async def on_the_loop() -> T:
            return function()

        return self.wait(on_the_loop)

    def iterate(self, begin: Callable[[], AsyncIterator[T]], timeout: Timeout) -> Iterator[T]:
        items = self.call(begin)

        async def following() -> T | None:
            return await anext(items, None)

        # Unlike a generator, this goes on after it has raised.
        return iter(partial(self.wait, following, timeout), None)


class Demand(DemandState):
    """As `agents.Demand`."""

    def __init__(self, demand: async_demand.Demand, caller: _LoopCaller) -> None:
        self._demand = demand
        self._caller = caller

    def __getattr__(self, name: str) -> object:
        if name not in DemandState.__annotations__:
            raise AttributeError(f"a demand has no attribute {name!r}")
        return getattr(self._demand, name)

    @property
    def pauses(self) -> tuple[Period, ...]:
        return self._demand.pauses

    def decision(self, timeout: Timeout = None) -> DemandView:
        return self._caller.wait(self._demand.decision, timeout)

    def accepted(self, timeout: Timeout = None) -> AgreementView:
        return self._caller.wait(self._demand.accepted, timeout)

    def ended(self, timeout: Timeout = None) -> DemandView:
        return self._caller.wait(self._demand.ended, timeout)

    def changes(self, timeout: Timeout = None) -> Iterator[DemandView]:
        return self._caller.iterate(self._demand.changes, timeout)

    def attempts(
        self, lead: Duration = DEFAULT_LEAD_S, timeout: Timeout = None
    ) -> Iterator[Attempt]:
        return self._caller.iterate(partial(self._demand.attempts, lead), timeout)

    def goes_on(self, attempt: Attempt) -> bool:
        return self._demand.goes_on(attempt)

    def report(
        self,
        packets: int,
        *,
        attempts: int | None = None,
        generation_us: int | None = None,
        through_us: int | None = None,
    ) -> None:
        effort = {"attempts": attempts, "generation_us": generation_us, "through_us": through_us}
        self._caller.call(partial(self._demand.report, packets, **effort))

    def add_packet(self) -> None:
        self._caller.call(self._demand.add_packet)

    def add_packets(self, n: int) -> None:
        self._caller.call(partial(self._demand.add_packets, n))

    def explain(self) -> ExplanationView:
        return self._caller.wait(self._demand.explain)

    def amend(
        self,
        *,
        instances: int | None = None,
        start: Moment | None = None,
        expiry: Moment | None = None,
        share: float | None = None,
    ) -> DemandView:
        amending = partial(
            self._demand.amend, instances=instances, start=start, expiry=expiry, share=share
        )
        return self._caller.wait(amending)

    def terminate(self) -> DemandView:
        return self._caller.wait(self._demand.terminate)


def _blocking_method(
    method: Callable[Concatenate[end_node.EndNode, P], Awaitable[T]],
) -> Callable[Concatenate["EndNode", P], T]:
    def call(self: "EndNode", /, *arguments: P.args, **keywords: P.kwargs) -> T:
        return self._caller.wait(partial(method, self._node, *arguments, **keywords))

    return wraps(method)(call)


class EndNode:
    """As `agents.EndNode`. Any thread may use it."""

    capabilities = _blocking_method(end_node.EndNode.capabilities)
    discover = _blocking_method(end_node.EndNode.discover)
    quote = _blocking_method(end_node.EndNode.quote)
    free = _blocking_method(end_node.EndNode.free)
    explain = _blocking_method(end_node.EndNode.explain)
    measure = _blocking_method(end_node.EndNode.measure)

    def __init__(self, node: end_node.EndNode, caller: _LoopCaller) -> None:
        self.name = node.name
        self.features = node.features
        self.now_us = node.now_us
        self._node = node
        self._caller = caller
        self._wrappers: WeakValueDictionary[async_demand.Demand, Demand] = WeakValueDictionary()

    @property
    def missed_attempts(self) -> int:
        return self._node.missed_attempts

    def submit(self, destination: str, **keywords: Unpack[TermKeywords]) -> Demand:
        return self._wrap(self._caller.wait(lambda: self._node.submit(destination, **keywords)))

    def submit_terms(self, demand: Terms, key: str | None = None) -> Demand:
        return self._wrap(self._caller.wait(partial(self._node.submit_terms, demand, key)))

    @property
    def demands(self) -> list[Demand]:
        return [self._wrap(demand) for demand in self._caller.call(lambda: self._node.demands)]

    def demand(self, demand_id: int | None) -> Demand | None:
        demand = self._caller.call(partial(self._node.demand, demand_id))
        return None if demand is None else self._wrap(demand)

    def incoming(self, timeout: Timeout = None) -> Iterator[Demand]:
        return map(self._wrap, self._caller.iterate(self._node.incoming, timeout))

    def changes(self, timeout: Timeout = None) -> Iterator[DemandView]:
        return self._caller.iterate(self._node.changes, timeout)

    def schedules(self, timeout: Timeout = None) -> Iterator[ComponentSchedule]:
        return self._caller.iterate(self._node.schedules, timeout)

    def attempts(
        self,
        lead: Duration = DEFAULT_LEAD_S,
        timeout: Timeout = None,
        *,
        channel: int | None = None,
    ) -> Iterator[Attempt]:
        return self._caller.iterate(partial(self._node.attempts, lead, channel=channel), timeout)

    def batches(
        self, lead: Duration = 0.1, span: Duration = 0.1, timeout: Timeout = None
    ) -> Iterator[list[Attempt]]:
        return self._caller.iterate(partial(self._node.batches, lead, span), timeout)

    def set_not_ready(self, why: object) -> None:
        self._caller.call(partial(self._node.set_not_ready, why))

    def set_ready(self) -> None:
        self._caller.call(self._node.set_ready)

    def _wrap(self, demand: async_demand.Demand) -> Demand:
        return self._wrappers.setdefault(demand, Demand(demand, self._caller))
