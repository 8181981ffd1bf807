"""The clock, and its microseconds as dates."""

import time
from collections.abc import Callable
from datetime import UTC, datetime

from arqond.model.zones import epoch_us, moment_at

Clock = Callable[[], int]
"""Microseconds from the Unix epoch."""


def wall_clock_us() -> int:
    return time.time_ns() // 1000


def to_datetime(time_us: int) -> datetime:
    """Exact, so that a counter-offer's `expiry_us` can be submitted as it is."""
    return moment_at(time_us, UTC)


def to_local(time_us: int) -> datetime:
    """In UTC where the system knows no local time, as Windows before 1970 and after 3000."""
    moment = to_datetime(time_us)
    try:
        return moment.astimezone()
    except OSError:
        return moment


def from_datetime(moment: datetime) -> int:
    return epoch_us(moment.astimezone(UTC))


def moment_text(time_us: int) -> str:
    """Local time, rounded up to the second, so that an offered expiry can be typed back in."""
    try:
        return to_local(-(-time_us // 1_000_000) * 1_000_000).isoformat()
    except (OverflowError, ValueError):
        return f"{time_us} us from 1970"
