"""The daemon's only reading of the time."""

import time

from arqond.model.time import Instant


def now() -> Instant:
    return Instant(time.time_ns() // 1000, time.monotonic_ns() // 1000)
