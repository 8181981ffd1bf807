"""Group commit: nothing goes out before the changes that it could reveal are on disk."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

import anyio
import structlog

from arqond.controller import Controller
from arqond.controller.events import DemandChanged, Event
from arqond.controller.saved import Changes, Progress
from arqond.daemon import clock
from arqond.daemon.metrics.counters import Metrics
from arqond.daemon.store import Store, WriteError
from arqond.daemon.wakeup import Bell
from arqond.gateway.outbox import Outgoing
from arqond.model.reason import Code, Refusal
from arqond.model.time import to_seconds
from arqond.protocol.codec import encode_error

RETRY_S = 1
LAZY_S = 0.25
"""Reports and acknowledgements wait this long, at most, for a commit to join."""

log = structlog.get_logger()


@dataclass
class _Batch:
    outgoing: list[Outgoing] = field(default_factory=list)
    decisions: list[int] = field(default_factory=list)
    done: anyio.Event = field(default_factory=anyio.Event)


class Journal:
    def __init__(
        self,
        controller: Controller,
        store: Store,
        metrics: Metrics,
        transmit: Callable[[list[Outgoing]], None],
    ) -> None:
        self._controller = controller
        self._store = store
        self._metrics = metrics
        self._transmit = transmit
        self._bell = Bell()
        self._next = _Batch()
        self._gate: _Batch | None = None
        """The batch that is being written, if messages must wait for it."""
        self._schedules: dict[int, bytes] = {}
        self._backlog: Changes | None = None
        self._written: Progress | None = None

    def send(self, outgoing: list[Outgoing], events: list[Event]) -> None:
        self._next.decisions += [
            event.record.id
            for event in events
            if isinstance(event, DemandChanged) and event.is_decision
        ]
        if not self._controller.demands.storage_ok:
            self._transmit(outgoing)
        elif self._controller.state.must_save:
            self._next.outgoing += outgoing
            self._bell.ring()
        elif self._gate:
            self._gate.outgoing += outgoing
        else:
            self._transmit(outgoing)

    def keep_draft(self, interval: int, packed: bytes) -> None:
        """A minimal schedule joins the next commit, so that a crash in the bonus phase costs no
        agreement its last interval: by then its booking has left the plan."""
        self._schedules[interval] = packed

    async def save_schedule(self, interval: int, packed: bytes) -> None:
        """Returns when it is on disk, or when the disk has failed: promises are still served."""
        self._schedules[interval] = packed
        if self._controller.demands.storage_ok:
            self._bell.ring()
            await self._next.done.wait()

    async def run(self) -> None:
        lazy_s = min(LAZY_S, to_seconds(self._controller.state.settings.interval_us) / 4)
        while True:
            await self._bell.wait(lazy_s if self._controller.demands.storage_ok else RETRY_S)
            await self.commit()

    async def commit(self) -> None:
        batch, self._next = self._next, _Batch()
        self._gate = batch if self._controller.state.must_save else None
        changes = self._controller.take_changes()
        if self._backlog:
            changes = self._backlog.followed_by(changes)
        audited = changes.progress.audited
        self._schedules = {k: packed for k, packed in self._schedules.items() if k >= audited}
        try:
            with anyio.CancelScope(shield=True):
                await self._write(changes, dict(self._schedules))
        except WriteError as error:
            self._backlog = changes
            self._fail(batch, error)
        else:
            self._backlog = None
            self._transmit(batch.outgoing)
        self._gate = None
        batch.done.set()

    async def _write(self, changes: Changes, schedules: dict[int, bytes]) -> None:
        has_rows = changes.records or changes.bookings or changes.registry or schedules
        if not has_rows and changes.progress == self._written and self._store.is_whole:
            return
        started = time.perf_counter()
        demands = self._controller.demands
        await anyio.to_thread.run_sync(self._store.write, changes, schedules, demands.storage_ok)
        self._metrics.commit_seconds.observe(time.perf_counter() - started)
        self._written = changes.progress
        self._schedules = {
            k: each for k, each in self._schedules.items() if each is not schedules.get(k)
        }
        if not demands.storage_ok:
            log.info("the state can be written again")
            demands.storage_ok = True
            # What went out during this write follows at once.
            self._bell.ring()

    def _fail(self, batch: _Batch, error: WriteError) -> None:
        self._metrics.write_failures.inc()
        demands = self._controller.demands
        if not demands.storage_ok:
            return
        log.error("cannot write the state; refusing new demands", cause=str(error))
        later, self._next = self._next, _Batch()
        demands.withdraw(batch.decisions + later.decisions, clock.now().wall_us)
        # Pushes are resent from the state as it now is, but a held reply may no longer be true.
        refusal = Refusal(Code.STORAGE_FAILED, "the controller could not write its state")
        self._transmit(
            [
                Outgoing(each.routing_id, encode_error(each.request_id, refusal))
                for each in batch.outgoing + later.outgoing
                if each.request_id is not None
            ]
        )
        later.done.set()
