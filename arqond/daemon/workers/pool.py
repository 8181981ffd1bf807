"""The fork server and its two workers, as the rest of the daemon uses them."""

from collections.abc import Callable

import anyio

from arqond.daemon.workers.messages import ScheduleReply, SplitRequest
from arqond.daemon.workers.scheduling import make_schedule
from arqond.daemon.workers.worker import ForkServer, Worker
from arqond.model.jobs import AdmissionJob, AdmissionResult, ScheduleJob, ScheduleResult

ADMISSION_TIMEOUT_S = 120
SPLIT_TIMEOUT_S = 120


class WorkerPool:
    """Each method that waits for a worker may raise `WorkerLost`, but for `schedule`."""

    def __init__(self) -> None:
        self._fork_server = ForkServer()
        self._admitter = Worker(self._fork_server, "admission")
        self._scheduler = Worker(self._fork_server, "schedule")
        self.by_role = {"admission": self._admitter, "schedule": self._scheduler}

    @property
    def why_unready(self) -> str | None:
        return None

    async def start(self) -> None:
        await self._admitter.start()
        await self._scheduler.start()

    async def watch(self) -> None:
        await anyio.sleep_forever()

    def close(self) -> None:
        self._scheduler.stop()
        self._admitter.stop()
        self._fork_server.close()

    async def split(self, packed: bytes) -> ScheduleResult:
        return await self._scheduler.ask(SplitRequest(packed), ScheduleResult, SPLIT_TIMEOUT_S)

    async def admit(self, job: AdmissionJob) -> AdmissionResult:
        return await self._admitter.ask(job, AdmissionResult, ADMISSION_TIMEOUT_S)

    async def schedule(
        self,
        job: ScheduleJob,
        offset: int,
        bonus_cutoff: float,
        keep_draft: Callable[[ScheduleResult], None],
    ) -> ScheduleReply | None:
        return await make_schedule(self._scheduler, job, offset, bonus_cutoff, keep_draft)
