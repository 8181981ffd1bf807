"""The clock, and times as people write them."""

import math
import re
import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta

from agents.errors import BadArgument

Clock = Callable[[], int]
"""Microseconds from the Unix epoch."""

Duration = float | str | timedelta
"""Seconds, or text such as "50ms", "90s" or "1h30m"."""

Moment = Duration | datetime
"""A duration from now, or a date and time, which may be ISO 8601 text."""

_UNIT_US = {
    "us": 1,
    "\N{GREEK SMALL LETTER MU}s": 1,
    "ms": 1_000,
    "s": 1_000_000,
    "min": 60_000_000,
    "m": 60_000_000,
    "h": 3_600_000_000,
    "d": 86_400_000_000,
}
_NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?"
_PART = re.compile(rf"({_NUMBER})\s*({'|'.join(_UNIT_US)})\s*")
_LONGEST_TEXT = 64
_EPOCH = datetime.fromtimestamp(0, UTC)
_MICROSECOND = timedelta(microseconds=1)


def wall_clock_us() -> int:
    return time.time_ns() // 1000


def duration_us(duration: Duration) -> int:
    if isinstance(duration, timedelta):
        microseconds: float = duration // _MICROSECOND
    elif isinstance(duration, str):
        microseconds = _parse_duration(duration)
    else:
        microseconds = duration * 1e6
    if not math.isfinite(microseconds) or microseconds < 0:
        raise BadArgument(f"a duration is finite and not negative, unlike {duration!r}")
    return round(microseconds)


def moment_us(moment: Moment, now_us: int) -> int:
    """A date and time without a zone is local."""
    if isinstance(moment, str) and re.match(r"\s*\d{4}-", moment):
        try:
            moment = datetime.fromisoformat(moment.strip()).astimezone(UTC)
        except (ValueError, OverflowError):
            raise BadArgument(f"{moment!r} is not a time such as 2030-01-31T18:00Z") from None
    if isinstance(moment, datetime):
        return (moment.astimezone(UTC) - _EPOCH) // _MICROSECOND
    return now_us + duration_us(moment)


def to_datetime(time_us: int) -> datetime:
    """Exact, so that a counter-offer's `expiry_us` can be submitted as it is."""
    return _EPOCH + time_us * _MICROSECOND


def moment_text(time_us: int) -> str:
    """Local time, rounded up to the second, so that an offered expiry can be typed back in."""
    try:
        return to_datetime(-(-time_us // 1_000_000) * 1_000_000).astimezone().isoformat()
    except (OverflowError, ValueError):
        return f"{time_us} us from 1970"


def _parse_duration(text: str) -> float:
    plain = text.strip().casefold()
    if 0 < len(plain) <= _LONGEST_TEXT:
        if re.fullmatch(_NUMBER, plain):
            return float(plain) * 1e6
        if not _PART.sub("", plain):
            return sum(float(number) * _UNIT_US[unit] for number, unit in _PART.findall(plain))
    raise BadArgument(f"{text[:_LONGEST_TEXT]!r} is not a duration such as 50ms, 90s, 2h or 1h30m")
