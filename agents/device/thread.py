"""The threads on which a driver's calls run."""

import asyncio
import logging
import queue
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import closing

from arqond.model.time import to_seconds

COARSE_US = 20_000
"""The last part of a sleep is deaf to news: on Windows, a wait for an event can be 16 ms late."""

_Raised = Future[BaseException | None]

log = logging.getLogger("arqon")


class DriverThread:
    """Runs calls in order on one thread, as device libraries often require.

    Unlike a pool's thread, it cannot keep the process from stopping when a driver hangs.
    """

    def __init__(self, name: str) -> None:
        self._calls: queue.SimpleQueue[tuple[Callable[[], object], _Raised] | None]
        self._calls = queue.SimpleQueue()
        threading.Thread(target=self._serve, name=name, daemon=True).start()

    async def run(self, call: Callable[[], object]) -> BaseException | None:
        """Returns what the call raised. Cancelling abandons a call that has begun."""
        raised: _Raised = Future()
        self._calls.put((call, raised))
        return await asyncio.wrap_future(raised)

    def close(self) -> None:
        self._calls.put(None)

    def _serve(self) -> None:
        while (item := self._calls.get()) is not None:
            call, raised = item
            if raised.set_running_or_notify_cancel():
                raised.set_result(raised_by(call))


class TimedThread:
    """Takes steps on one thread, and after each sleeps for the microseconds that it yields."""

    def __init__(self, name: str, steps: Iterator[int]) -> None:
        self._news = threading.Event()
        self._thread = DriverThread(name)
        self._steps = steps

    async def run(self) -> None:
        """Until the steps end. Cancelling leaves them running."""
        if error := await self._thread.run(self._take_steps):
            raise error

    async def join(self) -> None:
        with closing(self._thread):
            await self._thread.run(lambda: None)

    def wake(self) -> None:
        self._news.set()

    def _take_steps(self) -> None:
        for sleep_us in self._steps:
            if sleep_us > COARSE_US:
                self._news.wait(to_seconds(sleep_us - COARSE_US))
                self._news.clear()
            elif sleep_us:
                time.sleep(to_seconds(sleep_us))


def raised_by(call: Callable[[], object]) -> BaseException | None:
    try:
        call()
    except BaseException as error:
        # Even a driver's sys.exit() must reach the agent, and not end the thread.
        log.debug("the driver raised", exc_info=True)
        return error
    return None
