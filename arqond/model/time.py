"""Time is integer microseconds; interval k is [k*T, (k+1)*T) from the Unix epoch."""

import math
from datetime import UTC
from typing import NamedTuple

from arqond.model.zones import moment_at

SECOND_US = 1_000_000
DAY_US = 86_400 * SECOND_US
TEN_YEARS_US = 3653 * DAY_US


class Instant(NamedTuple):
    wall_us: int
    steady_us: int
    """From a clock that never steps. Silences and rates are measured on it."""


def to_us(seconds: float) -> int:
    return round(seconds * SECOND_US)


def to_seconds(microseconds: float) -> float:
    return microseconds / SECOND_US


def part_of(whole_us: int, share: float) -> int:
    """Rounded up, but not for the last bits of a product such as 0.1 * 30,000,000."""
    return math.ceil(round(whole_us * share, 3))


def utc_text(time_us: int) -> str:
    """For messages, whose readers may be in any zone."""
    try:
        moment = moment_at(time_us, UTC)
    except OverflowError:
        return f"{to_seconds(time_us):.3g} s from 1970"
    return f"{moment:%Y-%m-%d %H:%M:%S.%f}".rstrip("0").rstrip(".") + " UTC"


def duration_text(duration_us: float, digits: int = 3) -> str:
    """For messages: in the largest unit of which it has two."""
    seconds = to_seconds(duration_us)
    units = ("days", 86_400), ("hours", 3600), ("minutes", 60)
    unit, its_s = next((each for each in units if seconds >= 2 * each[1]), ("s", 1))
    count = seconds / its_s
    return f"{count:,.0f} {unit}" if count >= 10 ** (digits - 1) else f"{count:.{digits}g} {unit}"


def first_whole_interval(start_us: int, interval_us: int) -> int:
    """The first interval that begins at or after `start_us`."""
    return -(-start_us // interval_us)


def last_whole_interval(expiry_us: int, interval_us: int) -> int:
    """The last interval that ends by `expiry_us`."""
    return expiry_us // interval_us - 1
