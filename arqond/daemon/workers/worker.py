"""The daemon's end of the worker processes."""

import os
import signal
import socket
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import TypeVar

import anyio
import structlog

log = structlog.get_logger()

Answer = TypeVar("Answer")
_DAEMON_SIGNALS = {signal.SIGINT, signal.SIGTERM, signal.SIGHUP}


class WorkerLost(Exception):
    pass


class ForkServer:
    def __init__(self) -> None:
        self._start()

    def _start(self) -> None:
        self._control, theirs = socket.socketpair()
        # The mask is inherited: a signal to the whole group is the daemon's alone to act on.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, _DAEMON_SIGNALS)
        with theirs:
            self._process = subprocess.Popen(
                [
                    sys.executable,
                    "-P",
                    "-m",
                    "arqond.daemon.workers.fork_server",
                    str(theirs.fileno()),
                ],
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                # Forking is safe only in a process with one thread.
                env={**os.environ, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
            )
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    def fork(self) -> "Connection[object, object]":
        if self._process.poll() is not None:
            log.error("the workers' parent died; starting another")
            self.close()
            self._start()
        ours, theirs = Pipe()
        # If the fork server has just died, the connection reads as closed.
        with theirs, suppress(ConnectionError):
            socket.send_fds(self._control, [b"w"], [theirs.fileno()])
        return ours

    def close(self) -> None:
        self._control.close()
        self._process.kill()
        self._process.wait()


class Worker:
    """One process at a time. One that fails to answer is killed, and the next call gets another."""

    def __init__(self, fork_server: ForkServer, role: str) -> None:
        self._fork_server = fork_server
        self._role = role
        self._connection: Connection[object, object] | None = None
        self._pid: int | None = None
        self.losses = 0

    async def start(self, timeout_s: float | None = None) -> None:
        if self._connection is None:
            self._connection = self._fork_server.fork()
            self._pid = await self.receive(int, timeout_s)
            log.info("worker started", role=self._role, pid=self._pid)

    async def ask(self, request: object, answer: type[Answer], timeout_s: float) -> Answer:
        await self.start(timeout_s)

        def exchange(connection: "Connection[object, object]") -> object:
            connection.send(request)
            return connection.recv()

        return await self._await(exchange, answer, timeout_s)

    async def receive(self, answer: type[Answer], timeout_s: float | None) -> Answer:
        return await self._await(Connection.recv, answer, timeout_s)

    def stop(self) -> None:
        if self._pid and self._is_alive():
            with suppress(ProcessLookupError):
                os.kill(self._pid, signal.SIGKILL)
        # A thread may still be reading, so the connection is left to close itself.
        self._connection = self._pid = None

    def _is_alive(self) -> bool:
        """Its pid is ours to signal only for as long as its end of the socket is open."""
        assert self._connection
        with socket.fromfd(self._connection.fileno(), socket.AF_UNIX, socket.SOCK_STREAM) as end:
            try:
                return bool(end.recv(1, socket.MSG_PEEK | socket.MSG_DONTWAIT))
            except OSError as error:
                return isinstance(error, BlockingIOError)

    async def _await(
        self,
        call: "Callable[[Connection[object, object]], object]",
        answer: type[Answer],
        timeout_s: float | None,
    ) -> Answer:
        assert self._connection
        try:
            with anyio.fail_after(timeout_s):
                got = await anyio.to_thread.run_sync(call, self._connection, abandon_on_cancel=True)
        except (EOFError, OSError) as error:
            cause = "it overran" if isinstance(error, TimeoutError) else "it died"
            log.warning("worker lost", role=self._role, pid=self._pid, cause=cause)
            self.losses += 1
            self.stop()
            raise WorkerLost(cause) from None
        assert isinstance(got, answer)
        return got
