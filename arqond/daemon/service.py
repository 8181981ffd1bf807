"""The loops that drive the core: the clock, the socket, the disk and the two workers."""

import asyncio
import time

import anyio

from arqond.controller import Controller
from arqond.controller.saved import Changes
from arqond.controller.view import Overview
from arqond.daemon import clock
from arqond.daemon.logs import log_event
from arqond.daemon.metrics.counters import Metrics
from arqond.daemon.metrics.load import LoadMetrics
from arqond.daemon.peers.reception import Reception
from arqond.daemon.peers.router import Router
from arqond.daemon.store import Store, WriteError
from arqond.daemon.workers.pool import WorkerPool
from arqond.daemon.workers.process import WorkerLost
from arqond.gateway.gateway import Gateway
from arqond.gateway.sessions import PeerRules
from arqond.model.jobs import AdmissionJob, ScheduleJob
from arqond.model.time import Instant, to_seconds

TICK_US = 50_000


class Service:
    def __init__(
        self,
        controller: Controller,
        rules: PeerRules,
        router: Router,
        store: Store,
        workers: WorkerPool,
        metrics: Metrics,
    ) -> None:
        self.controller = controller
        self.metrics = metrics
        self.gateway = Gateway(controller, rules, clock.now())
        metrics.registry.register(LoadMetrics(self.gateway))
        self._reception = Reception(router, self.gateway, metrics)
        self._router = router
        self._store = store
        self._workers = workers
        self._writes = asyncio.Queue[tuple[Changes, bool]]()
        self._admissions = asyncio.Queue[AdmissionJob]()
        self._schedules = asyncio.Queue[ScheduleJob]()
        self._tick_due_us = 0

    def now(self) -> Instant:
        """Ticks first if an interval has begun, so that nothing late passes for timely."""
        now = clock.now()
        if now.wall_us >= self._tick_due_us:
            self._tick(now)
        return now

    def settle(self, now: Instant) -> None:
        """Sends what the core has to say, and passes its other work on to the loops below."""
        ready = self.controller.ready(now)
        self._router.transmit(ready.messages)
        if ready.changes:
            self._writes.put_nowait((ready.changes, ready.must_sync))
        for job in ready.jobs:
            if isinstance(job, AdmissionJob):
                self._admissions.put_nowait(job)
            else:
                self._schedules.put_nowait(job)
        for event in ready.events:
            self.metrics.count(event, now.wall_us)
            log_event(event)

    def overview(self) -> Overview:
        return self.controller.view.overview(clock.now().wall_us)

    def why_unready(self, overview: Overview) -> str | None:
        load = self.gateway.load
        overload = "it is overloaded" if load.is_overloaded else None
        return (
            overview.why_unready
            or self._workers.why_unready
            or overload
            or self._reception.why_full
        )

    async def keep_time(self) -> None:
        while True:
            now = clock.now()
            self._tick(now)
            self.settle(now)
            tick_us = min(TICK_US, self.gateway.presence.rules.heartbeat_us // 4)
            left_us = max(self._tick_due_us - clock.now().wall_us, 0)
            await anyio.sleep(min(clock.until_multiple_s(tick_us), to_seconds(left_us)))

    async def serve_peers(self) -> None:
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(self._reception.reap)
            await self._reception.serve(self.now, self.settle)

    async def admit(self) -> None:
        while job := await self._admissions.get():
            started = time.perf_counter()
            try:
                result = await self._workers.admit(job)
            except WorkerLost:
                self.controller.admission_lost(self.now().wall_us)
            else:
                self.metrics.phase_seconds.labels("admission").observe(
                    time.perf_counter() - started
                )
                self.controller.admission_done(result, self.now().wall_us)
            self.settle(clock.now())

    async def schedule(self, bonus_cutoff: float) -> None:
        offset, keep_draft = self.controller.view.settings.offset, self.controller.schedule_drafted
        while job := await self._schedules.get():
            if reply := await self._workers.schedule(job, offset, bonus_cutoff, keep_draft):
                for phase, seconds in reply.seconds.items():
                    self.metrics.phase_seconds.labels(phase).observe(seconds)
                self.controller.schedule_made(reply.result, self.now().wall_us)
                self.settle(clock.now())

    async def persist(self) -> None:
        while True:
            await self._write(*await self._writes.get())

    async def flush(self) -> None:
        """Writes all that is unsaved, while `persist` is not running."""
        self.controller.flush()
        self.settle(self.now())
        # One write may have been handed out before, and then the rest follows it.
        for _ in range(2):
            if not self._writes.empty():
                await self._write(*self._writes.get_nowait())

    async def _write(self, changes: Changes, must_sync: bool) -> None:
        started = time.perf_counter()
        try:
            with anyio.CancelScope(shield=True):
                await anyio.to_thread.run_sync(self._store.write, changes, must_sync)
        except WriteError as error:
            self.metrics.write_failures.inc()
            self.controller.persist_failed(str(error), self.now().wall_us)
        else:
            self.metrics.commit_seconds.observe(time.perf_counter() - started)
            self.controller.persisted(self.now().wall_us)
        self.settle(clock.now())

    def _tick(self, now: Instant) -> None:
        self._reception.follow(self.controller.view.network)
        self._reception.tell_gateway(now)
        self.controller.tick(now.wall_us, self.gateway.unheard_us(now))
        self.gateway.tick(now)
        self._tick_due_us = self.controller.next_tick_us(now.wall_us)
