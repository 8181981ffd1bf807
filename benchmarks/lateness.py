"""How late the agent calls `begin` and `end`, and how early `prepare`, on the real clock.

The agent's executor runs with no daemon, and with a driver that only notes the time. One EGI has
1,000 attempts of 20 ms back to back, in intervals of 1 s. Lateness runs from an attempt's
`start_us` or `end_us` to the first line of the driver's method, and each `begin` waits for the
`end` before it. The control is a sleeping thread in the same process. A second run has a driver
with only `prepare`, at the default lead.
"""

import time
from collections.abc import Iterator, Sequence

import anyio
import numpy as np

from agents import Attempt, ComponentSchedule, Driver, Host
from agents.device.executor import Executor
from agents.units import wall_clock_us
from arqond.model.schedule import TaskEntry
from arqond.model.time import SECOND_US, to_seconds
from benchmarks.report import Row, duration

_INTERVALS = 20
_INTERVAL_US = SECOND_US
_ATTEMPT_US = 20_000


class _Timed(Driver):
    def __init__(self) -> None:
        self.begins_us: list[int] = []
        self.ends_us: list[int] = []

    def begin(self, attempt: Attempt) -> None:
        self.begins_us.append(wall_clock_us() - attempt.start_us)

    def end(self, attempt: Attempt) -> None:
        self.ends_us.append(wall_clock_us() - attempt.end_us)


class _Ahead(Driver):
    def __init__(self) -> None:
        self.too_soon: list[bool] = []
        self._busy_until_us = 0

    def prepare(self, attempt: Attempt) -> None:
        if self._busy_until_us:
            self.too_soon.append(wall_clock_us() < self._busy_until_us)
        self._busy_until_us = attempt.end_us


def of_calls() -> Iterator[Row]:
    timed, ahead = _Timed(), _Ahead()
    control_us = anyio.run(_play, timed)
    anyio.run(_play, ahead)
    begun = f"{len(timed.begins_us):,} of {len(control_us):,} attempts begun"
    early = sum(late_us < 0 for late_us in timed.begins_us)
    yield Row(
        "lateness of a driver's `begin`, attempts back to back",
        f"{_summary(timed.begins_us)}; {begun}, {early} early",
    )
    yield Row("lateness of its `end`", _summary(timed.ends_us))
    yield Row("lateness of a bare sleeping thread, in the same run", _summary(control_us))
    yield Row(
        "calls of `prepare` that come before the previous attempt has ended",
        f"{sum(ahead.too_soon):,} of {len(ahead.too_soon):,}",
    )


async def _play(driver: Driver) -> list[int]:
    """Returns the control's lateness. It wakes halfway through each attempt, out of the way."""
    host = Host("hub", wall_clock_us, lambda: None)
    host.components = ("egi",)
    executor = Executor(driver, host, lambda schedule: None)
    async with executor.running():
        first = wall_clock_us() // _INTERVAL_US + 2
        for interval in range(first, first + _INTERVALS):
            executor.offer(_packed(interval))
        from_us, to_us = first * _INTERVAL_US, (first + _INTERVALS) * _INTERVAL_US
        times_us = range(from_us + _ATTEMPT_US // 2, to_us, _ATTEMPT_US)
        control_us = await anyio.to_thread.run_sync(_oversleep, times_us)
        await anyio.sleep(to_seconds(_ATTEMPT_US))
    return control_us


def _packed(interval: int) -> ComponentSchedule:
    task = TaskEntry(1, 0, ("a", "egi", "b"), ("a", "b"), _ATTEMPT_US // 2, 0, 1, 1000, 0.9)
    start_us = np.arange(0, _INTERVAL_US, _ATTEMPT_US, dtype=np.int64)
    ids = np.arange(len(start_us), dtype=np.int32)
    times_us = start_us, start_us + _ATTEMPT_US
    return ComponentSchedule(
        "egi", interval, _INTERVAL_US, (task,), ids * 0, *times_us, ids < 0, ids
    )


def _oversleep(times_us: Sequence[int]) -> list[int]:
    late_us = []
    for time_us in times_us:
        time.sleep(max(0.0, to_seconds(time_us - wall_clock_us())))
        late_us.append(wall_clock_us() - time_us)
    return late_us


def _summary(late_us: Sequence[int]) -> str:
    if not late_us:
        return "no call was made"
    median, tail, most = map(duration, np.percentile(late_us, [50, 99, 100]) / SECOND_US)
    return f"median {median}, 99th percentile {tail}, at most {most}"
