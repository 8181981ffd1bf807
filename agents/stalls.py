"""The times at which the host kept this process from running."""

from time import process_time_ns
from typing import NoReturn

import anyio

from agents.units import Clock
from arqond.model.time import to_seconds


class StallMeter:
    def __init__(self, clock: Clock, tick_us: int = 2_000) -> None:
        """Notes the stalls that last one and a half ticks or more."""
        self._tick_us = tick_us
        self._clock = clock
        self._spans: list[tuple[int, int]] = []

    @property
    def total_us(self) -> int:
        return sum(end_us - start_us for start_us, end_us in self._spans)

    @property
    def longest_us(self) -> int:
        return max((end_us - start_us for start_us, end_us in self._spans), default=0)

    def within_us(self, from_us: int, to_us: int) -> int:
        return sum(max(0, min(end, to_us) - max(start, from_us)) for start, end in self._spans)

    async def run(self) -> NoReturn:
        """A stall is oversleeping that no thread of this process spent computing."""
        while True:
            due_us, cpu_ns = self._clock() + self._tick_us, process_time_ns()
            await anyio.sleep(to_seconds(self._tick_us))
            now_us = self._clock()
            idle_us = now_us - due_us - (process_time_ns() - cpu_ns) // 1000
            if idle_us >= 1.5 * self._tick_us:
                self._spans.append((now_us - idle_us, now_us))
