"""Windows, as far as Linux can play it.

The loop is asyncio's own Proactor loop. Only the completion port beneath it is imitated.
"""

import asyncio
import datetime
import errno
import os
import select
import selectors
import signal
import socket
import sys
import time
from asyncio.proactor_events import BaseProactorEventLoop
from pathlib import Path

CTRL_BREAK = signal.SIGUSR1
ENVIRONMENT = {
    "PYTHONPATH": os.pathsep.join(str(Path(__file__).parents[up]) for up in (0, 3)),
    # That of a pipe or a file in western Europe.
    "PYTHONIOENCODING": "cp1252",
    # Zones come only from the package tzdata.
    "PYTHONTZPATH": "",
    "OPENBLAS_NUM_THREADS": "1",
}

_LAST_LOCAL_S = 32_536_850_399
_NO_MODULES = ("tornado", "fcntl", "grp", "pwd", "resource", "termios", "uvloop")
_NO_NAMES = {
    os: ("fork", "register_at_fork", "getuid", "geteuid", "killpg", "setsid", "fchmod"),
    signal: ("SIGHUP", "SIGKILL", "SIGQUIT", "SIGPIPE", "SIGALRM", "SIGUSR1", "pthread_sigmask"),
    socket: ("AF_UNIX", "SOCK_NONBLOCK", "MSG_DONTWAIT"),
    select: ("epoll", "poll"),
    time: ("tzset", "clock_gettime"),
}


class CompletionPort:
    def __init__(self):
        self._waiting = {}

    def set_loop(self, loop):
        self._loop = loop

    def recv(self, line, size):
        return self._when(line, False, lambda: line.recv(size))

    def send(self, line, data):
        return self._when(line, True, lambda: line.send(data))

    def connect(self, line, address):
        def outcome():
            if number := begun or line.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
                raise OSError(number, os.strerror(number))

        if (begun := line.connect_ex(address)) == errno.EINPROGRESS:
            begun = 0
        return self._when(line, True, outcome)

    def select(self, timeout):
        self._waiting = {f: each for f, each in self._waiting.items() if not f.done()}
        readers, writers = (
            [line for line, writes, _ in self._waiting.values() if writes is wanted]
            for wanted in (False, True)
        )
        ready = select.select(readers, writers, [], timeout)
        for future, (line, writes, operation) in self._waiting.items():
            if line in ready[writes]:
                try:
                    future.set_result(operation())
                except OSError as error:
                    future.set_exception(error)
        return []

    def close(self):
        pass

    def _when(self, line, writes, operation):
        future = self._loop.create_future()
        self._waiting[future] = line, writes, operation
        return future


class ProactorLoop(BaseProactorEventLoop):
    def __init__(self):
        super().__init__(CompletionPort())
        self.call_soon(self._loop_self_reading)


class Policy(asyncio.events.BaseDefaultEventLoopPolicy):
    _loop_factory = ProactorLoop


class LimitedDatetime(datetime.datetime):
    """Windows knows local time only from 1970 to 3000, and spells out the zone's name."""

    def astimezone(self, tz=None):
        if tz is not None:
            return super().astimezone(tz)
        if not 0 <= self.timestamp() <= _LAST_LOCAL_S:
            raise OSError(errno.EINVAL, "Invalid argument")
        local = super().astimezone()
        return local.replace(tzinfo=datetime.timezone(local.utcoffset(), "W. Europe Standard Time"))


def install():
    # These choose by `sys.platform`, which has to stay as it is, what else they import and use.
    import uuid  # noqa: F401
    import zoneinfo  # noqa: F401

    pair = socket.socketpair
    socket.socketpair = lambda: pair(socket.AddressFamily.AF_UNIX)
    signal.SIGBREAK = CTRL_BREAK
    selectors.DefaultSelector = selectors.SelectSelector
    asyncio.set_event_loop_policy(Policy())
    sys.modules.update(dict.fromkeys(_NO_MODULES))
    for module, names in _NO_NAMES.items():
        for name in names:
            delattr(module, name)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(newline="\r\n")

    from arqond.model import zones

    zones._EPOCH = LimitedDatetime(1970, 1, 1, tzinfo=datetime.UTC)
