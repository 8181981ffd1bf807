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

from arqond.daemon.workers.lifeline import kill_when_closed

log = structlog.get_logger()

Answer = TypeVar("Answer")
_DAEMON_SIGNALS = {signal.SIGINT, signal.SIGTERM, signal.SIGHUP}


class WorkerLost(Exception):
    pass


class ForkServer:
    """docs/reliability.md says why this is not the fork server of `multiprocessing`."""

    def __init__(self) -> None:
        self._start()

    def _start(self) -> None:
        self._control, theirs = socket.socketpair()
        self._control.setblocking(False)
        watched, self._lifeline = Pipe(duplex=False)
        module = "arqond.daemon.workers.fork_server"
        # The mask is inherited: a signal to the whole group is the daemon's alone to act on.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, _DAEMON_SIGNALS)
        with theirs, watched:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", module, str(theirs.fileno())],
                stdin=watched.fileno(),
                pass_fds=[theirs.fileno()],
                # Forking is safe only in a process with one thread.
                env={**os.environ, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
            )
            kill_when_closed(watched.fileno(), self._process.pid)
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    def replace_if_dead(self) -> None:
        if self._process.poll() is not None:
            log.error("the fork server died; starting another")
            self.close()
            self._start()

    def fork(self) -> "tuple[Connection[object, object], Connection[object, object]]":
        """The new worker's connection and its lifeline."""
        ours, theirs = Pipe()
        watched, lifeline = Pipe(duplex=False)
        # If the fork server has just died, or is far behind, the connection reads as closed.
        with theirs, watched, suppress(ConnectionError, BlockingIOError):
            socket.send_fds(self._control, [b"w"], [theirs.fileno(), watched.fileno()])
        return ours, lifeline

    def close(self) -> None:
        self._control.close()
        self._lifeline.close()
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
        # Even while this worker lives, since a new fork server takes seconds to be ready.
        self._fork_server.replace_if_dead()
        if self._connection is None:
            self._connection, self._lifeline = self._fork_server.fork()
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
        if self._connection:
            self._lifeline.close()
        # A thread may still be reading, so the connection is left to close itself.
        self._connection = self._pid = None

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
