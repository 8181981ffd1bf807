"""A thread on which a driver's calls run."""

import asyncio
import logging
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future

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
                try:
                    call()
                except BaseException as error:
                    # Even a driver's sys.exit() must reach the agent, and not end this thread.
                    log.debug("the driver raised", exc_info=True)
                    raised.set_result(error)
                else:
                    raised.set_result(None)
