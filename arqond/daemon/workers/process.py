"""The daemon's end of one process: requests go out and answers come in, while it is watched."""

import pickle
import socket
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import BinaryIO, TypeVar

import anyio

from arqond.daemon.workers.messages import HEADER, framed
from arqond.daemon.workers.vitals import LOOK_S, Vitals
from arqond.model.jobs import AdmissionJob

Answer = TypeVar("Answer")

_PING_CPU_S = 5
_CHUNK_BYTES = 1 << 18


class WorkerLost(Exception):
    pass


class Process:
    """Any wait may be cancelled. The process then works on, and its answers are dropped.

    The waiting is done on the loop's own thread. Another thread can run on for a while after a
    SIGSTOP to the whole group, and would see the worker stop first.
    """

    def __init__(self, pid: int, connection: socket.socket, lifeline: BinaryIO) -> None:
        self.pid, self.vitals = pid, Vitals(pid)
        self._connection, self._lifeline = connection, lifeline
        connection.setblocking(False)
        self._unsent, self._unread = memoryview(b""), bytearray()
        self._is_busy = True

    async def ask(self, request: object, answer: type[Answer], cpu_s: float) -> Answer:
        # The way to a thread and back takes turns of the loop, and admissions come one at a time.
        is_small = isinstance(request, AdmissionJob) and not request.setup
        frame = framed(request) if is_small else await anyio.to_thread.run_sync(framed, request)
        await self._begin(frame)
        return await self.receive(answer, cpu_s)

    async def receive(self, answer: type[Answer], cpu_s: float) -> Answer:
        self.vitals.allow(cpu_s)
        frame = await self._next_frame()
        is_small = len(frame) < _CHUNK_BYTES
        got = (
            pickle.loads(frame) if is_small else await anyio.to_thread.run_sync(pickle.loads, frame)
        )
        assert isinstance(got, answer)
        return got

    async def ping(self) -> None:
        await self._begin(HEADER.pack(0))
        self.vitals.allow(_PING_CPU_S)
        await self._finish()

    def close(self) -> None:
        """Kills it."""
        self._lifeline.close()
        self._connection.close()
        self.vitals.close()

    async def _begin(self, frame: bytes) -> None:
        await self._finish()
        self._unsent, self._is_busy = memoryview(frame), True

    async def _finish(self) -> None:
        while self._is_busy:
            await self._next_frame()

    async def _next_frame(self) -> bytearray:
        while self._unsent:
            await self._when(anyio.wait_writable, self._write)
        await self._read_up_to(HEADER.size)
        await self._read_up_to(HEADER.size + HEADER.unpack_from(self._unread)[0])
        frame, self._unread = self._unread, bytearray()
        del frame[: HEADER.size]
        self._is_busy = bool(frame)
        return frame

    def _write(self) -> None:
        self._unsent = self._unsent[self._connection.send(self._unsent) :]

    async def _read_up_to(self, size: int) -> None:
        def read() -> None:
            if not (chunk := self._connection.recv(min(size - len(self._unread), _CHUNK_BYTES))):
                raise ConnectionResetError
            self._unread += chunk

        while len(self._unread) < size:
            await self._when(anyio.wait_readable, read)

    async def _when(
        self, ready: Callable[[socket.socket], Awaitable[None]], move: Callable[[], None]
    ) -> None:
        """Looks at the process only while the daemon can do nothing but wait for it."""
        is_overdue = False
        try:
            while True:
                with suppress(BlockingIOError):
                    move()
                    return self.vitals.answered()
                if is_overdue and (cause := self.vitals.look()):
                    raise WorkerLost(cause)
                with anyio.move_on_after(LOOK_S) as wait:
                    await ready(self._connection)
                is_overdue = wait.cancelled_caught
        except ConnectionError:
            raise WorkerLost("it died") from None
        except OSError as error:
            raise WorkerLost(f"its connection failed: {error.strerror}") from None
