"""An end node's handle on one demand."""

import operator
from collections.abc import AsyncIterator, Awaitable, Callable
from numbers import Integral
from typing import Protocol, TypeVar
from weakref import WeakSet

import anyio
import numpy as np

from agents.client.effort import MOST, Effort
from agents.client.terms import Difference, amendment
from agents.concurrency import ResumableIterator, Wakeup, background
from agents.display.progress import bar, progress_of
from agents.display.tables import of_demand, of_demands
from agents.errors import ArqonError, BadArgument, NotAccepted, Refused, Unsupported
from agents.timetable import Attempt
from agents.units import Clock, Duration, Moment, duration_us
from arqond.model.demand import Status
from arqond.model.features import YIELD
from arqond.model.reason import Code
from arqond.model.time import to_seconds
from arqond.protocol.requests import Amend
from arqond.protocol.tables import ShownAsTable, Table, table_of
from arqond.protocol.views import AgreementView, DemandView, ExplanationView, Period, ReasonView

DEFAULT_LEAD_S = 0.05
REDRAW_S = 0.5


class Owner(Protocol):
    """What a demand needs of its end node."""

    @property
    def name(self) -> str: ...
    @property
    def now_us(self) -> Clock: ...
    @property
    def interval_us(self) -> int: ...
    def check(self) -> None: ...
    async def amend(self, demand: "Demand", request: Amend) -> None: ...
    async def refresh(self, demand: "Demand") -> None: ...
    def report_soon(self, demand: "Demand") -> None: ...
    def report_effort_soon(self, demand: "Demand") -> None: ...
    def takes_efforts(self) -> bool: ...
    async def explain(self, demand_id: int) -> ExplanationView: ...
    async def terminate(self, demand: "Demand") -> DemandView: ...
    def attempts(self, lead: Duration, demand: "Demand") -> AsyncIterator[Attempt]: ...
    def attempts_after(self, demand: "Demand", start_us: int) -> AsyncIterator[Attempt]: ...


class ChangeQueue:
    """The changes that one reader has yet to see. Senders hold it weakly."""

    def __init__(self) -> None:
        self.views: list[DemandView] = []


class DemandState(ShownAsTable):
    """What is known of a demand, as of the daemon's latest word."""

    view: DemandView
    peer: str
    counted: int
    """This end's packets so far. After a restart of the program it resumes from the reports."""
    differences: tuple[Difference, ...]
    """Empty, unless the latest submission found this demand existing, with other times."""

    @property
    def id(self) -> int:
        return self.view.id

    @property
    def status(self) -> Status:
        return self.view.status

    @property
    def session(self) -> str:
        return self.view.session

    @property
    def agreement(self) -> AgreementView | None:
        return self.view.agreement

    @property
    def reason(self) -> ReasonView | None:
        return self.view.reason

    @property
    def at_risk(self) -> bool:
        """Whether the booking, which keeps its room, would not hold as things stand."""
        code = self.reason and self.reason.code
        return self.status is Status.ACCEPTED and code == Code.AT_RISK

    @property
    def complete(self) -> bool:
        """Whether this end has counted all the packets that were asked for. A share never has."""
        return self.counted >= self.view.instances

    def __repr__(self) -> str:
        return f"<demand {self.id} with {self.peer!r}: {self.status}>"


D = TypeVar("D", bound=DemandState)


class Demands(list[D], ShownAsTable):
    pass


@table_of.register
def _(demand: DemandState) -> Table:
    return of_demand(demand.view)


@table_of.register(Demands)
def _(demands: Demands[DemandState]) -> Table:
    return of_demands(each.view for each in demands)


class Demand(DemandState):
    def __init__(self, view: DemandView, owner: Owner) -> None:
        self.view = view
        self.peer = view.destination if view.source == owner.name else view.source
        self.counted = view.reported.get(owner.name, 0)
        self.differences = ()
        self.effort = Effort(view, owner.name)
        self._owner = owner
        self._agreed = _promised(view)
        self._last_run_us = -1
        """The start of the last attempt that `wait` ran, which a later `wait` must not repeat."""
        self._lost: ArqonError | None = None
        self._queues: WeakSet[ChangeQueue] = WeakSet()
        self._changed = Wakeup()

    @property
    def pauses(self) -> tuple[Period, ...]:
        """When the agreement promises no attempts. Bonus attempts may still come then."""
        agreement, interval_us = self.agreement, self._owner.interval_us
        return tuple(
            Period(from_us=first * interval_us, until_us=(last + 1) * interval_us)
            for first, last in (agreement.pauses if agreement else ())
        )

    async def decision(self) -> DemandView:
        """Waits until the demand is accepted, is rejected or fails."""
        while not self.status.decided:
            await self._wait()
        return self.view

    async def accepted(self) -> AgreementView:
        """Waits for the decision, and raises `NotAccepted` unless it brought an agreement."""
        await self.decision()
        if self._agreed is None:
            raise NotAccepted(self.view)
        return self._agreed

    async def ended(self) -> DemandView:
        while not self.status.ended:
            await self._wait()
        return self.view

    async def wait(
        self,
        timeout: Duration | None = None,
        *,
        run: Callable[[Attempt], int | Awaitable[int]] | None = None,
        progress: bool = True,
    ) -> DemandView:
        """Waits for its end, with a progress bar.

        `run` runs one attempt, or a part of a stream's, and returns the packets that came of it.
        They are counted, and the demand is terminated once it has them all. A plain function is
        called on another thread.
        """
        with anyio.fail_after(None if timeout is None else to_seconds(duration_us(timeout))):
            async with background() as tasks:
                if run is not None:
                    tasks.start_soon(self._run_attempts, run)
                await (self._show_progress() if progress else self.ended())
        return self.view

    def changes(self) -> AsyncIterator[DemandView]:
        """The demand as it is now, then after each change of status or agreement, to its end."""
        queue = ChangeQueue()
        queue.views.append(self.view)
        self._queues.add(queue)

        async def following() -> DemandView | None:
            while not queue.views:
                if self.status.ended:
                    return None
                await self._wait()
            return queue.views.pop(0)

        return ResumableIterator(following)

    def attempts(self, lead: Duration = DEFAULT_LEAD_S) -> AsyncIterator[Attempt]:
        """Each attempt, `lead` before it starts, until the demand ends."""
        return self._owner.attempts(lead, self)

    def goes_on(self, attempt: Attempt) -> bool:
        """False once the attempt or the demand has ended. A long attempt should keep asking."""
        return not self.status.ended and self._owner.now_us() < attempt.end_us

    def report(
        self,
        packets: int,
        *,
        attempts: int | None = None,
        generation_us: int | None = None,
        through_us: int | None = None,
    ) -> None:
        """Sets this end's total of usable packets. It is sent in the background, and never lost
        to an outage while the program runs.

        With the keywords, all are totals of exactly the attempts that this end ran and that ended
        by `through_us`, and the client no longer counts this demand's attempts itself.
        """
        packets = _total(packets)
        if any(each is not None for each in (attempts, generation_us, through_us)):
            if not self._owner.takes_efforts():
                raise Unsupported("attempts", YIELD)
            self.effort.state(packets, attempts, generation_us, through_us, self._owner.now_us())
            self._owner.report_effort_soon(self)
        elif packets > self.counted:
            self.effort.stop("a total does not say which attempts its packets came from")
        self._raise_to(packets)

    def add_packet(self) -> None:
        self.add_packets(1)

    def add_packets(self, n: int) -> None:
        """Adds so many usable packets to this end's total; 0 is allowed."""
        if isinstance(n, bool) or not isinstance(n, Integral) or n < 0:
            raise BadArgument(f"packets are added in whole numbers from 0 up, unlike {n!r:.40}")
        total = _total(self.counted + operator.index(n))
        self.effort.add(total - self.counted, self._owner.now_us())
        self._raise_to(total)
        if self.complete:
            # A program may stop counting now, in the middle of an attempt.
            self.effort.complete()

    async def explain(self) -> ExplanationView:
        """What has come of the demand and why, and for a live one its chance of finishing."""
        self.check()
        return await self._owner.explain(self.id)

    async def amend(
        self,
        *,
        instances: int | None = None,
        start: Moment | None = None,
        expiry: Moment | None = None,
        share: float | None = None,
    ) -> DemandView:
        """Changes the total, the share or the window for both ends, and waits for the decision.

        A rejection raises `NotAccepted`, and the demand goes on as it was.
        """
        now_us = self._owner.now_us()
        request = amendment(
            now_us, self.view, instances=instances, start=start, expiry=expiry, share=share
        )
        await self.decision()
        try:
            await self._owner.amend(self, request)
        except Refused as error:
            if error.reason is None:
                raise
            raise NotAccepted(self.view, error.reason) from None
        return self.view

    async def terminate(self) -> DemandView:
        """Ends the demand for both ends: as satisfied, if this end has counted all its packets."""
        return await self._owner.terminate(self)

    def check(self) -> None:
        """Raises if no more news of this demand can come."""
        if self._lost is not None:
            raise self._lost
        self._owner.check()

    def update(self, view: DemandView) -> bool:
        """Takes the daemon's word unless it is out of date, and says whether it was a change."""
        changed = view.sequence > self.view.sequence
        if changed or (view.sequence == self.view.sequence and view.packets >= self.view.packets):
            self.view = view
        if changed:
            self._agreed = _promised(view) or self._agreed
            for queue in self._queues:
                queue.views.append(view)
            self._changed.notify()
        return changed

    def interrupt(self, lost: ArqonError | None = None) -> None:
        """Wakes those who wait, because the connection or the daemon's record is gone."""
        self._lost = self._lost or lost
        self._changed.notify()

    def _attempts_to_run(self) -> AsyncIterator[Attempt]:
        return self._owner.attempts_after(self, self._last_run_us)

    def _takes_more_of(self, attempt: Attempt) -> bool:
        return attempt.stream and self.goes_on(attempt) and not self.complete

    async def _run_attempts(self, run: Callable[[Attempt], int | Awaitable[int]]) -> None:
        async def run_once(attempt: Attempt) -> None:
            made = await anyio.to_thread.run_sync(run, attempt)
            self.add_packets(packets_from(await made if isinstance(made, Awaitable) else made))

        attempts = self._attempts_to_run()
        while not self.complete and (attempt := await anext(attempts, None)):
            self._last_run_us = attempt.start_us
            await run_once(attempt)
            while self._takes_more_of(attempt):
                await run_once(attempt)
        await self.terminate()

    async def _show_progress(self) -> None:
        draw = bar()
        while True:
            # A terminal can stop taking output, and that must not stop the heartbeats.
            progress = progress_of(self.view, self._owner.now_us())
            await anyio.to_thread.run_sync(draw, progress)
            if progress.is_last:
                return
            with anyio.move_on_after(REDRAW_S):
                await self.ended()
            if not self.status.ended:
                await self._owner.refresh(self)

    def _raise_to(self, packets: int) -> None:
        if packets > self.counted:
            self.counted = packets
            self._owner.report_soon(self)

    async def _wait(self) -> None:
        self.check()
        await self._changed.wait()


def packets_from(made: object) -> int:
    """True is one packet."""
    if not isinstance(made, Integral | np.bool_):
        raise BadArgument(f"run must return the number of usable packets, and not {made!r:.40}")
    return int(made)


def _total(packets: int) -> int:
    packets = operator.index(packets)
    if not 0 <= packets <= MOST:
        raise BadArgument(f"a count of packets lies between 0 and 2^60, unlike {packets}")
    return packets


def _promised(view: DemandView) -> AgreementView | None:
    """An agreement that the daemon could not store is withdrawn before it is announced."""
    return None if view.reason and view.reason.code == Code.STORAGE_FAILED else view.agreement
