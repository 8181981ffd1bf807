"""Plays the sample schedules on a driver through the agent's own executor, and judges nothing."""

from collections.abc import Callable
from contextlib import suppress

import anyio

from agents.concurrency import background
from agents.conformance.recording import Call, recording
from agents.conformance.sample import (
    SampleSchedules,
    channel_count,
    paths_by_component,
    played_interval_us,
    real_size,
    sample_schedules,
)
from agents.device.config import CheckConfig
from agents.device.driver import Driver, Host, overrides
from agents.device.executor import DriverFailed, Executor
from agents.device.recovery import device_works
from agents.stalls import StallMeter
from agents.timetable import ends_us, only
from agents.units import Clock
from arqond.model.schedule import ComponentSchedule
from arqond.model.time import to_seconds, to_us

OPEN_S = 120.0
POLL_S = 0.05
LOADS_AHEAD = 4
"""Three loads of each component must fit into one interval, and this leaves some room."""


class Rehearsal:
    def __init__(self, driver: Driver, name: str, sample: CheckConfig, clock: Clock) -> None:
        self.calls: list[Call] = []
        self.parts: list[SampleSchedules] = []
        self.real: list[ComponentSchedule] = []
        """Schedules of the testbed's size, if the played ones were shorter."""
        self.loaded: set[ComponentSchedule] = set()
        """Before they began."""
        self.not_ready: dict[str, str] = {}
        self.host = Host(name, clock, lambda: None)
        self.stalls = StallMeter(clock)
        self._driver = recording(driver, self.calls, clock)
        # The driver is to keep up with every attempt, so none is dropped to spare it.
        self.executor = Executor(self._driver, self.host, self._taken, sheds=False)
        self._sample = sample
        self._clock = clock
        self._paths = paths_by_component(sample, name)
        self._next_demand = 1

    async def run(self) -> None:
        real_us, played_us = to_us(self._sample.interval_s), played_interval_us(self._sample)
        with suppress(DriverFailed), anyio.move_on_after(OPEN_S) as opening:
            async with self.executor.running(), background() as tasks:
                tasks.start_soon(self.stalls.run)
                opening.deadline = float("inf")
                self.host.components = tuple(self._paths)
                await self._play(played_us)
                if played_us < real_us and overrides(self._driver, "load"):
                    await self._make_time_for_loads(played_us, real_us)
                    await self._load_real_size()
                if overrides(self._driver, "check_device"):
                    with anyio.move_on_after(OPEN_S):
                        for component in self._paths:
                            await device_works(self._driver, component)
                self.not_ready = self.host.not_ready()

    async def _play(self, interval_us: int) -> None:
        channels, now_us = channel_count(self._sample, self.executor.features), self._clock()
        self.parts = []
        for component, through in self._paths.items():
            part = sample_schedules(
                self._sample, interval_us, component, through, channels, self._next_demand, now_us
            )
            self.parts.append(part)
            self._next_demand = part.ending + 1
        for part in self.parts:
            for schedule in part.schedules:
                self.executor.offer(schedule)
        await self._sleep_until(self.parts[0].mixed.begins_us + interval_us // 2)
        # The daemon may also name a demand that was never loaded.
        self.executor.skip([*(part.ending for part in self.parts), self._next_demand])
        self._next_demand += 1
        await self._sleep_until(ends_us(self.parts[0].long))
        # Calls that the host held up get that time to finish.
        await anyio.sleep(to_seconds(min(self.stalls.total_us, interval_us)))

    async def _make_time_for_loads(self, played_us: int, real_us: int) -> None:
        """A `load` that is too slow for short intervals may do for the testbed's, so play again."""
        if all({part.mixed, part.full, part.long} <= self.loaded for part in self.parts):
            return
        await self._within_an_interval(self._loads_are_over)
        if not any(call.fault for call in self._loads()):
            slowest_us = max((call.took_us for call in self._loads()), default=0)
            longer_us = min(max(LOADS_AHEAD * len(self.parts) * slowest_us, played_us), real_us)
            # The first new interval must not overlap the last old one.
            await self._sleep_until((self._clock() // longer_us + 1) * longer_us + 1000)
            self.calls[:] = [call for call in self.calls if call.method == "open"]
            await self._play(longer_us)

    async def _load_real_size(self) -> None:
        if not self._loads_are_over():
            return
        self.real = [real_size(self._sample, part, self._clock()) for part in self.parts]
        await self._offer(self.real)
        if not self._loads_are_over():
            return
        # They lie ahead, and a device that has queued them must not run them after the check.
        self.executor.registered()
        await self._offer([only(each, lambda task: False) for each in self.real])

    async def _offer(self, schedules: list[ComponentSchedule]) -> None:
        count = len(self._loads()) + len(schedules)
        for schedule in schedules:
            self.executor.offer(schedule)
        await self._within_an_interval(
            lambda: len(self._loads()) >= count and self._loads_are_over()
        )

    async def _within_an_interval(self, is_done: Callable[[], bool]) -> None:
        with anyio.move_on_after(self._sample.interval_s):
            while not is_done():
                await anyio.sleep(POLL_S)

    def _loads(self) -> list[Call]:
        return [call for call in self.calls if call.method == "load"]

    def _loads_are_over(self) -> bool:
        now_us = self._clock()
        return all(call.error or (call.ended_us or now_us + 1) <= now_us for call in self._loads())

    def _taken(self, schedule: ComponentSchedule) -> None:
        if self._clock() < schedule.begins_us:
            self.loaded.add(schedule)

    async def _sleep_until(self, time_us: int) -> None:
        await anyio.sleep(max(0.0, to_seconds(time_us - self._clock())))
