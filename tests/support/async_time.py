"""Waiting in async tests: for a condition, or on a clock that jumps ahead whenever all is idle."""

import asyncio
import selectors

import anyio


async def until(condition, timeout_s=30):
    with anyio.fail_after(timeout_s):
        while not (value := condition()):
            await anyio.sleep(0.005)
    return value


def skip_ahead(seconds):
    """Moves the running loop's clock on, so that a long timeout passes when the test says so."""
    loop = asyncio.get_running_loop()
    before = loop.time
    loop.time = lambda: before() + seconds


class VirtualLoop(asyncio.SelectorEventLoop):
    def __init__(self):
        self._now_s = 0.0
        loop = self

        class Jumping(selectors.DefaultSelector):
            def select(self, timeout=None):
                assert timeout is not None, "every task waits for ever"
                loop._now_s += timeout
                return super().select(0)

        super().__init__(Jumping())

    def time(self):
        return self._now_s


def run_virtually(main):
    return anyio.run(main, backend_options={"loop_factory": VirtualLoop})
