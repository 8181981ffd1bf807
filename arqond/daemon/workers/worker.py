"""Keeps one role filled with a process that answers."""

from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from typing import Generic, TypeVar

import anyio
import structlog

from arqond.daemon import clock
from arqond.daemon.wakeup import Wakeup
from arqond.daemon.workers.process import Process, WorkerLost

PING_EVERY_US = 500_000
_RETRY_FIRST_S, _RETRY_MOST_S = 0.05, 1.0

log = structlog.get_logger()

Kind_co = TypeVar("Kind_co", bound=Process, covariant=True)


class Worker(Generic[Kind_co]):
    """One process at a time. One that is lost is killed, and `source` gives the next."""

    def __init__(self, role: str, source: Callable[[], Awaitable[Kind_co]]) -> None:
        self.role, self._source = role, source
        self.process: Kind_co | None = None
        self.losses = self.failed_starts = 0
        self.why_not_started: str | None = None
        self._turn = anyio.Lock()
        self._filled, self._vacated = Wakeup(), Wakeup()

    async def start(self) -> None:
        """Tries once."""
        try:
            process = await self._source()
        except OSError as error:
            self.failed_starts += 1
            if error.strerror != self.why_not_started:
                log.error("worker cannot be started", role=self.role, cause=error.strerror)
            self.why_not_started = error.strerror
            raise WorkerLost(error.strerror) from None
        try:
            await process.ping()
        except BaseException as error:
            self._discard(process, error)
            raise
        self.process, self.why_not_started = process, None
        log.info("worker started", role=self.role, pid=process.pid)
        self._filled.set()

    async def keep_filled(self) -> None:
        while True:
            pause_s = 0.0
            while not self.process:
                try:
                    await self.start()
                except WorkerLost:
                    await anyio.sleep(pause_s)
                    pause_s = min(2 * pause_s or _RETRY_FIRST_S, _RETRY_MOST_S)
            await self._vacated.wait()

    async def keep_pinging(self) -> None:
        """So that an idle process is found out in the same way as one that has a job."""
        while True:
            await anyio.sleep(clock.until_multiple_s(PING_EVERY_US))
            with suppress(WorkerLost):
                async with self.held() as process:
                    await process.ping()

    @asynccontextmanager
    async def held(self) -> AsyncIterator[Kind_co]:
        """Waits until there is a process, and no one else is using it."""
        async with self._turn:
            while not (process := self.process):
                await self._filled.wait()
            try:
                yield process
            except WorkerLost as error:
                self._vacate()
                self._discard(process, error)
                raise

    async def hand_over(self) -> Kind_co:
        async with self.held() as process:
            self._vacate()
            return process

    def close(self) -> None:
        if self.process:
            self.process.close()

    def _vacate(self) -> None:
        self.process = None
        self._vacated.set()

    def _discard(self, process: Process, why: BaseException) -> None:
        if isinstance(why, WorkerLost):
            log.warning("worker lost", role=self.role, pid=process.pid, cause=str(why))
            self.losses += 1
        process.close()
