"""The daemon's only reading of the time."""

import time

from arqond.model.time import Instant, to_seconds


def now() -> Instant:
    return Instant(time.time_ns() // 1000, time.monotonic_ns() // 1000)


def until_multiple_s(period_us: int) -> float:
    """Timers that keep to multiples of their periods share one waking of the loop."""
    return to_seconds(period_us - time.monotonic_ns() // 1000 % period_us)
