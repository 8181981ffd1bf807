"""The daemon's end of the fork server: starts it, and has it fork workers.

The fork server of `multiprocessing` (tried on Python 3.11.7) would not do. It preloads modules from
the current directory, and `Process.start()` blocks with no timeout. A busy worker outlives a killed
daemon, and cannot be killed once the server has died. Its resource tracker unblocks SIGINT and
SIGTERM, on which only the daemon may act.
"""

import os
import signal
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from threading import Thread
from typing import BinaryIO

import anyio

from arqond.daemon.workers.lifeline import kill_when_closed
from arqond.daemon.workers.messages import HEADER
from arqond.daemon.workers.process import Process

_DAEMON_SIGNALS = {signal.SIGINT, signal.SIGTERM, signal.SIGHUP}
_FORK_CPU_S = 5


class ForkServer(Process):
    """Starting it, like a fork, may raise `OSError`, and then leaves nothing behind."""

    def __init__(self) -> None:
        with _ends() as (ours, lifeline, theirs, watched), ExitStack() as undo:
            self._child = _spawn(theirs, watched)
            undo.callback(self._child.wait)
            undo.callback(self._child.kill)
            kill_when_closed(watched, self._child.pid)
            super().__init__(self._child.pid, ours, lifeline)
            undo.pop_all()

    async def fork(self) -> Process:
        with _ends() as (ours, lifeline, theirs, watched):

            def send() -> None:
                socket.send_fds(self._connection, [HEADER.pack(0)], [theirs, watched])

            await self._begin(b"")
            await self._when(anyio.wait_writable, send)
            if (pid := await self.receive(int, _FORK_CPU_S)) < 0:
                raise OSError(-pid, os.strerror(-pid))
            return Process(pid, ours, lifeline)

    def close(self) -> None:
        super().close()
        # Even a killed process needs the processor to end, and the loop must not wait for that.
        try:
            Thread(target=self._child.wait).start()
        except RuntimeError:
            self._child.wait()


@contextmanager
def _ends() -> Iterator[tuple[socket.socket, BinaryIO, int, int]]:
    """The daemon's ends of a connection and a lifeline, and the new process's.

    The daemon's stay open if all goes well.
    """
    with ExitStack() as kept, ExitStack() as lent:
        ours, theirs = socket.socketpair()
        kept.enter_context(ours)
        lent.enter_context(theirs)
        watched, held = os.pipe()
        lent.callback(os.close, watched)
        yield ours, kept.enter_context(os.fdopen(held, "wb")), theirs.fileno(), watched
        kept.pop_all()


def _spawn(connection: int, lifeline: int) -> "subprocess.Popen[bytes]":
    # The mask is inherited: a signal to the whole group is the daemon's alone to act on.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, _DAEMON_SIGNALS)
    try:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "arqond.daemon.workers.fork_server", str(connection)],
            stdin=lifeline,
            pass_fds=[connection],
            # Forking is safe only in a process with one thread.
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
        )
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
