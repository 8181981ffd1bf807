"""The end-node client for programs without async.

All clients of a process share one background thread, on which heartbeats, acknowledgements and
reports go on while the program blocks.
"""

import atexit
import math
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from concurrent.futures import Future
from functools import partial, wraps
from typing import Concatenate, ParamSpec, Self, TypeVar, Unpack
from weakref import WeakSet, WeakValueDictionary, finalize

from agents.client import demand as async_demand
from agents.client import end_node, opening
from agents.client.demand import DEFAULT_LEAD_S, Demands, DemandState, packets_from
from agents.client.loop_thread import LoopThread, loop_thread, result_of
from agents.client.terms import TermKeywords
from agents.concurrency import next_or_none
from agents.errors import Closed
from agents.timetable import Attempt
from agents.units import Duration, Moment, duration_us
from arqond.model.schedule import ComponentSchedule
from arqond.model.time import to_seconds
from arqond.protocol.requests import Terms
from arqond.protocol.tables import ShownAsTable, Table, table_of
from arqond.protocol.views import AgreementView, DemandView, ExplanationView, Period

T = TypeVar("T")
P = ParamSpec("P")
Timeout = Duration | None
"""A wait that lasts longer raises `TimeoutError`. An iterator can be asked again after it."""


def _blocking_connect(original: Callable[P, opening.Opening]) -> Callable[P, "EndNode"]:
    """Keeps the signature of the async original, as `_blocking_method` does."""

    def connect(*arguments: P.args, **keywords: P.kwargs) -> "EndNode":
        thread, opened = loop_thread(), original(*arguments, **keywords)
        # Made first, so that a connection that Ctrl-C has orphaned is closed.
        caller = _LoopCaller(thread, opened._node)
        return EndNode(caller.wait(lambda: opened), caller)

    return wraps(original)(connect)


connect = _blocking_connect(opening.connect)


class _LoopCaller:
    """The node, its demands and its iterators all hold this. With the last of them it closes."""

    def __init__(self, thread: LoopThread, node: end_node.EndNode) -> None:
        self._thread = thread
        self._node = node
        self._is_closed = False
        # The collector can run on any thread, the loop's too, so this must not wait.
        finalize(self, _close_soon, thread, node).atexit = False
        _open.add(self)

    def close(self) -> None:
        if not (self._is_closed or self._thread.is_inherited):
            self._is_closed = True
            result_of(self._thread.start(self._node.close))

    def check(self) -> None:
        if self._thread.is_inherited:
            raise Closed(
                "this connection belongs to the parent process; "
                "a forked child opens its own, as with connect(..., beside=True)"
            )
        if self._is_closed:
            raise Closed("the connection is closed")

    def start(self, call: Callable[[], Awaitable[T]], timeout: Timeout = None) -> Future[T]:
        self.check()
        return self._thread.start(call, None if timeout is None else _seconds(timeout))

    def wait(self, call: Callable[[], Awaitable[T]], timeout: Timeout = None) -> T:
        return result_of(self.start(call, timeout))

    def call(self, function: Callable[[], T]) -> T:
        async def on_the_loop() -> T:
            return function()

        return self.wait(on_the_loop)

    def iterate(self, begin: Callable[[], AsyncIterator[T]], timeout: Timeout) -> Iterator[T]:
        following = partial(next_or_none, self.call(begin))
        # Unlike a generator, this goes on after it has raised.
        return iter(partial(self.wait, following, timeout), None)


_open: WeakSet[_LoopCaller] = WeakSet()


@atexit.register
def _close_all() -> None:
    """A script that never closes its node still sends its last counts."""
    for caller in list(_open):
        caller.close()


def _close_soon(thread: LoopThread, node: end_node.EndNode) -> None:
    if not thread.is_inherited:
        thread.loop.call_soon_threadsafe(node._lifetime.end_soon)


def _seconds(duration: Duration) -> float:
    return to_seconds(duration_us(duration))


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

    def wait(
        self,
        timeout: Timeout = None,
        *,
        run: Callable[[Attempt], int] | None = None,
        progress: bool = True,
    ) -> DemandView:
        """`run` is called on this thread, where Ctrl-C reaches it."""
        waiting = self._caller.start(partial(self._demand.wait, progress=progress), timeout)
        try:
            if run is not None:
                self._run_attempts(run, None if timeout is None else _seconds(timeout))
            return result_of(waiting)
        finally:
            waiting.cancel()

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

    def _run_attempts(self, run: Callable[[Attempt], int], timeout_s: float | None) -> None:
        until_s = time.monotonic() + (math.inf if timeout_s is None else timeout_s)
        attempts = self._caller.call(self._demand._attempts_to_run)
        while not self.complete:
            if (left_s := until_s - time.monotonic()) < 0:
                raise TimeoutError
            following = partial(next_or_none, attempts)
            if not (attempt := self._caller.wait(following, None if timeout_s is None else left_s)):
                return
            self._demand._last_run_us = attempt.start_us
            self.add_packets(packets_from(run(attempt)))
            while self._demand._takes_more_of(attempt) and time.monotonic() < until_s:
                self.add_packets(packets_from(run(attempt)))
        self.terminate()


def _blocking_method(
    method: Callable[Concatenate[end_node.EndNode, P], Awaitable[T]],
) -> Callable[Concatenate["EndNode", P], T]:
    def call(self: "EndNode", /, *arguments: P.args, **keywords: P.kwargs) -> T:
        return self._caller.wait(partial(method, self._node, *arguments, **keywords))

    return wraps(method)(call)


class EndNode(ShownAsTable):
    """As `agents.EndNode`. Any thread may use it."""

    capabilities = _blocking_method(end_node.EndNode.capabilities)
    discover = _blocking_method(end_node.EndNode.discover)
    quote = _blocking_method(end_node.EndNode.quote)
    free = _blocking_method(end_node.EndNode.free)
    explain = _blocking_method(end_node.EndNode.explain)
    measure = _blocking_method(end_node.EndNode.measure)

    def __init__(self, node: end_node.EndNode, caller: _LoopCaller) -> None:
        self.name = node.name
        self.program = node.program
        self.features = node.features
        self.now_us = node.now_us
        self._node = node
        self._caller = caller
        self._wrappers: WeakValueDictionary[async_demand.Demand, Demand] = WeakValueDictionary()

    def __enter__(self) -> Self:
        self._caller.check()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return repr(self._node)

    def close(self) -> None:
        self._caller.close()

    @property
    def missed_attempts(self) -> int:
        return self._node.missed_attempts

    def submit(self, destination: str, **keywords: Unpack[TermKeywords]) -> Demand:
        return self._wrap(self._caller.wait(lambda: self._node.submit(destination, **keywords)))

    def submit_terms(self, demand: Terms, key: str | None = None) -> Demand:
        return self._wrap(self._caller.wait(partial(self._node.submit_terms, demand, key)))

    @property
    def demands(self) -> list[Demand]:
        return Demands(map(self._wrap, self._caller.call(lambda: self._node.demands)))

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


@table_of.register
def _(node: EndNode) -> Table | None:
    """On any thread, and also once it is closed: it reads only copies."""
    return table_of(node._node)
