"""The loops that drive the core: the clock, the socket and the two workers."""

import math
import time

import anyio
import structlog

from arqond.controller import Controller
from arqond.controller.events import IntervalClosed
from arqond.daemon import clock
from arqond.daemon.journal import Journal
from arqond.daemon.logs import log_event
from arqond.daemon.metrics.counters import Metrics
from arqond.daemon.router import Router
from arqond.daemon.store import Store
from arqond.daemon.wakeup import Bell
from arqond.daemon.workers.scheduling import make_schedule
from arqond.daemon.workers.worker import Worker, WorkerLost
from arqond.gateway.gateway import Gateway
from arqond.gateway.sessions import Instant, PeerRules
from arqond.model.jobs import AdmissionResult, ScheduleJob
from arqond.model.time import to_seconds

TICK_US = 50_000
RECEIVE_SLICE_US = 1000
"""Messages are handled for this long before the other loops get their turn."""
ADMISSION_TIMEOUT_S = 120

log = structlog.get_logger()


class Service:
    def __init__(
        self,
        controller: Controller,
        rules: PeerRules,
        router: Router,
        store: Store,
        metrics: Metrics,
    ) -> None:
        self.controller = controller
        self.metrics = metrics
        self.gateway = Gateway(controller, rules, clock.now())
        self.journal = Journal(controller, store, metrics, router.transmit)
        self._router = router
        self._admission_bell = Bell()
        self._close, self._closed = anyio.create_memory_object_stream[ScheduleJob](math.inf)
        self._tick_due_us = 0

    def now(self) -> Instant:
        """Ticks first if an interval has begun, so that nothing late passes for timely."""
        now = clock.now()
        if now.wall_us >= self._tick_due_us:
            self._tick(now)
        return now

    def settle(self, now: Instant) -> None:
        """Performs the effects of whatever the core has just done."""
        events = self.gateway.relay(now)
        for event in events:
            self.metrics.count(event)
            log_event(event)
            if isinstance(event, IntervalClosed):
                self._close.send_nowait(event.job)
        self.journal.send(self.gateway.outbox.take(), events)
        self._admission_bell.ring()

    def why_unhealthy(self) -> str | None:
        advancing = self.controller.intervals.are_advancing(clock.now().wall_us)
        return None if advancing else "schedules are not being published"

    def why_unready(self) -> str | None:
        storage_ok = self.controller.demands.storage_ok
        return self.why_unhealthy() or (None if storage_ok else "the state cannot be written")

    async def keep_time(self) -> None:
        while True:
            now = clock.now()
            self._tick(now)
            self.settle(now)
            tick_us = min(TICK_US, self.gateway.presence.rules.heartbeat_us // 4)
            left_us = max(self._tick_due_us - clock.now().wall_us, 0)
            await anyio.sleep(to_seconds(min(tick_us, left_us)))

    async def serve_peers(self) -> None:
        while True:
            await self._router.wait()
            now = self.now()
            until_us = now.steady_us + RECEIVE_SLICE_US
            while now.steady_us < until_us and (incoming := self._router.receive()):
                # Read after the message, or a stall would make its sender's clock look ahead.
                now = self.now()
                if refusal := self.gateway.receive(*incoming, now):
                    self.metrics.refusals.labels(refusal.code.value).inc()
                    log.debug("request refused", code=refusal.code.value, cause=refusal.message)
            self.settle(now)

    async def admit(self, worker: Worker) -> None:
        admissions = self.controller.admissions
        while True:
            now = self.now()
            job = admissions.next_job(now.wall_us)
            if self.controller.state.events:
                self.settle(now)
            if job is None:
                await self._admission_bell.wait()
                continue
            started = time.perf_counter()
            try:
                result = await worker.ask(job, AdmissionResult, ADMISSION_TIMEOUT_S)
            except WorkerLost:
                admissions.worker_lost(self.now().wall_us)
            else:
                self.metrics.phase_seconds.labels("admission").observe(
                    time.perf_counter() - started
                )
                admissions.finish(result, self.now().wall_us)
            self.settle(clock.now())

    async def schedule(self, worker: Worker, bonus_cutoff: float) -> None:
        offset = self.controller.state.settings.offset
        async for job in self._closed:
            if product := await make_schedule(
                worker, job, offset, bonus_cutoff, self.journal.keep_draft
            ):
                await self.journal.save_schedule(job.snapshot.interval, product.packed)
                now = self.now()
                if self.controller.intervals.publish(product.result, now.wall_us):
                    self.metrics.count_publication(product, now.wall_us)
                self.settle(now)

    def _tick(self, now: Instant) -> None:
        self.controller.tick(now.wall_us)
        self.gateway.tick(now)
        self._tick_due_us = self.controller.next_tick_us(now.wall_us)
