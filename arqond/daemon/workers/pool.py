"""The fork server, the two workers and their spares, as the rest of the daemon uses them."""

from collections.abc import Callable
from contextlib import suppress

import anyio

from arqond.daemon.workers.forking import ForkServer
from arqond.daemon.workers.messages import ScheduleReply, SplitRequest
from arqond.daemon.workers.process import Process, WorkerLost
from arqond.daemon.workers.scheduling import make_schedule
from arqond.daemon.workers.worker import Worker
from arqond.model.jobs import AdmissionJob, AdmissionResult, ScheduleJob, ScheduleResult

JOB_CPU_S = 120
"""For an admission, or to split a stored schedule."""
UNREADY_AFTER_S = 10


class WorkerPool:
    """Each method that waits for a worker may raise `WorkerLost`, but for `schedule`.

    A new fork server takes seconds. Each worker has a spare of its own to bridge them.
    """

    def __init__(self) -> None:
        self._first: ForkServer | None = None
        """It loads the scheduler while the daemon loads its state."""
        with suppress(OSError):
            self._first = ForkServer()
        self._fork_server = Worker("fork_server", self._start_fork_server)
        self._spares = [Worker(f"{role}_spare", self._fork) for role in ("admission", "schedule")]
        self._admitter = Worker("admission", self._spares[0].hand_over)
        self._scheduler = Worker("schedule", self._spares[1].hand_over)
        self.workers: tuple[Worker[Process], ...] = (
            self._fork_server,
            *self._spares,
            self._admitter,
            self._scheduler,
        )
        """Each comes after its source."""
        self._has_calendar: Process | None = None

    @property
    def why_unready(self) -> str | None:
        """Safe to read on any thread."""
        if not (admitter := self._admitter.process):
            return self._why_missing(self._admitter)
        if not self._scheduler.process:
            return self._why_missing(self._scheduler)
        if (waited_s := admitter.vitals.waited_s) >= UNREADY_AFTER_S:
            return f"the admission worker has not answered for {waited_s:.0f} s"
        return None

    async def start(self) -> None:
        for worker in (*self.workers, *self._spares):
            await worker.start()

    async def watch(self) -> None:
        async with anyio.create_task_group() as tasks:
            for worker in self.workers:
                tasks.start_soon(worker.keep_filled)
                tasks.start_soon(worker.keep_pinging)

    def close(self) -> None:
        for worker in reversed(self.workers):
            worker.close()
        if self._first:
            self._first.close()

    async def split(self, packed: bytes) -> ScheduleResult:
        async with self._scheduler.held() as process:
            return await process.ask(SplitRequest(packed), ScheduleResult, JOB_CPU_S)

    async def admit(self, job: AdmissionJob) -> AdmissionResult:
        async with self._admitter.held() as process:
            if job.setup or process is self._has_calendar:
                self._has_calendar = process
                return await process.ask(job, AdmissionResult, JOB_CPU_S)
        raise WorkerLost("the calendar was lost with the last worker")

    async def schedule(
        self,
        job: ScheduleJob,
        offset: int,
        bonus_cutoff: float,
        keep_draft: Callable[[ScheduleResult], None],
    ) -> ScheduleReply | None:
        return await make_schedule(self._scheduler, job, offset, bonus_cutoff, keep_draft)

    async def _start_fork_server(self) -> ForkServer:
        first, self._first = self._first, None
        return first or ForkServer()

    async def _fork(self) -> Process:
        async with self._fork_server.held() as server:
            return await server.fork()

    def _why_missing(self, worker: Worker[Process]) -> str:
        if cause := next(filter(None, (each.why_not_started for each in self.workers)), None):
            return f"no {worker.role} worker can be started: {cause}"
        return f"the {worker.role} worker is being replaced"
