"""A thread for a driver's calls."""

import asyncio
import logging
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future

Outcome = BaseException | None

log = logging.getLogger("arqon")


class DriverThread:
    """Runs calls in order on one thread, as device libraries often require.

    Unlike a pool's thread, it cannot keep the process from stopping when a driver hangs.
    """

    def __init__(self, name: str) -> None:
        self._calls: queue.SimpleQueue[tuple[Callable[[], object], Future[Outcome]] | None]
        self._calls = queue.SimpleQueue()
        threading.Thread(target=self._serve, name=name, daemon=True).start()

    async def run(self, call: Callable[[], object]) -> Outcome:
        """Returns what the call raised. Cancelling abandons a call that has begun."""
        outcome: Future[Outcome] = Future()
        self._calls.put((call, outcome))
        return await asyncio.wrap_future(outcome)

    def close(self) -> None:
        self._calls.put(None)

    def _serve(self) -> None:
        while (item := self._calls.get()) is not None:
            call, outcome = item
            if outcome.set_running_or_notify_cancel():
                try:
                    call()
                except BaseException as error:
                    # Even a driver's sys.exit() must reach the agent, and not end this thread.
                    log.debug("the driver raised", exc_info=True)
                    outcome.set_result(error)
                else:
                    outcome.set_result(None)
