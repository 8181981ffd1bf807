"""The one background thread on which the blocking clients of a process run."""

import asyncio
import os
import selectors
import threading
from collections.abc import Awaitable, Callable
from concurrent import futures
from typing import TypeVar

import anyio

T = TypeVar("T")

_SLICE_S = 0.2
"""On Windows, Ctrl-C does not reach a thread while it waits for a lock."""
# A forked child shares an epoll or a kqueue with its parent, and its clean-up would empty that.
_Selector = getattr(selectors, "PollSelector", selectors.SelectSelector)


class LoopThread:
    def __init__(self) -> None:
        self.process_id = os.getpid()
        self.loop = asyncio.SelectorEventLoop(_Selector())
        threading.Thread(target=self.loop.run_forever, name="arqon", daemon=True).start()

    @property
    def is_inherited(self) -> bool:
        """A fork copies this object, but not its thread."""
        return self.process_id != os.getpid()

    def start(
        self, call: Callable[[], Awaitable[T]], timeout_s: float | None = None
    ) -> futures.Future[T]:
        async def bounded() -> T:
            if timeout_s is None:
                return await call()
            with anyio.CancelScope() as scope:
                # Unlike a deadline, a timer fires after the call's first checkpoint: so a timeout
                # of zero still gets what is due.
                timer = self.loop.call_later(timeout_s, scope.cancel)
                try:
                    return await call()
                finally:
                    timer.cancel()
            raise TimeoutError

        return asyncio.run_coroutine_threadsafe(bounded(), self.loop)


def result_of(future: futures.Future[T]) -> T:
    """An interruption cancels this one call, and leaves the loop as it is."""
    try:
        while not futures.wait([future], _SLICE_S).done:
            pass
        return future.result()
    finally:
        future.cancel()


_threads: dict[int, LoopThread] = {}
"""By process. A child keeps its parent's, whose collection would run the parent's clean-up."""
_locks: dict[int, threading.Lock] = {}


def loop_thread() -> LoopThread:
    # Another thread may have held the parent's lock at the fork.
    with _locks.setdefault(os.getpid(), threading.Lock()):
        if os.getpid() not in _threads:
            _threads[os.getpid()] = LoopThread()
        return _threads[os.getpid()]
