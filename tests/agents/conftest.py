import anyio
import pytest

from agents.concurrency import Wakeup
from tests.support.quick import quick_starts  # noqa: F401


@pytest.fixture
def anyio_backend():
    return "asyncio"


@pytest.fixture(autouse=True)
def patient_endings(monkeypatch):
    """A slow host must not cut short the last reports, or a driver's `close`."""
    monkeypatch.setattr("agents.client.reporter.LAST_REPORTS_S", 60)
    monkeypatch.setattr("agents.device.executor.CLOSE_S", 60)
    monkeypatch.setattr("agents.device.lanes.LAST_END_S", 60)


class VirtualTime:
    def __init__(self):
        self.step_us = 0
        self.blocked_s = 0.0

    def __call__(self):
        return round((anyio.current_time() + self.blocked_s) * 1e6) + self.step_us

    def block(self, seconds):
        """Stands for `time.sleep` in a driver: it holds up that thread alone."""
        self.blocked_s += seconds


def thread_on(clock):
    class VirtualThread:
        def __init__(self, name):
            self._free_at = 0.0

        async def run(self, call):
            await anyio.sleep_until(self._free_at)
            error = None
            try:
                call()
            except (RuntimeError, LookupError, SystemExit) as raised:
                error = raised
            self._free_at, clock.blocked_s = anyio.current_time() + clock.blocked_s, 0.0
            await anyio.sleep_until(self._free_at)
            return error

        def close(self):
            pass

    return VirtualThread


def timed_thread_on(clock):
    class VirtualTimedThread:
        def __init__(self, name, steps):
            self._steps, self._news, self._free_at = steps, Wakeup(), 0.0

        async def run(self):
            await anyio.sleep_until(self._free_at)
            for sleep_us in self._steps:
                self._free_at, clock.blocked_s = anyio.current_time() + clock.blocked_s, 0.0
                if sleep_us:
                    await self._news.wait(sleep_us / 1e6)
                else:
                    await anyio.sleep_until(self._free_at)

        join = run

        def wake(self):
            self._news.notify()

    return VirtualTimedThread


@pytest.fixture
def clock(monkeypatch):
    """For `run_virtually`: a clock from zero, and a driver's threads made to follow it."""
    time = VirtualTime()
    monkeypatch.setattr("agents.device.executor.DriverThread", thread_on(time))
    monkeypatch.setattr("agents.device.recovery.DriverThread", thread_on(time))
    monkeypatch.setattr("agents.device.lanes.TimedThread", timed_thread_on(time))
    # No virtual time passes while the test computes, however long that really takes.
    monkeypatch.setattr("agents.stalls.process_time_ns", lambda: 0)
    return time
