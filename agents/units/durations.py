"""Lengths of time."""

import math
import re
from datetime import timedelta
from typing import SupportsFloat

from agents.errors import BadArgument
from arqond.wording import quoted

Duration = float | str | timedelta
"""Seconds, or text such as "50ms", "90s" or "1h30m"."""

LONGEST_TEXT = 64
NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?"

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
_PART = re.compile(rf"({NUMBER})\s*({'|'.join(_UNIT_US)})\s*")
_MISTAKES = {
    r"\d,\d": "it has a comma; write 1.5h, or 1500s",
    r"^-": "it is negative",
    r"\d:\d": "it has a colon; write 1h30m, or 1m30s",
    r"\dh\s*\d+$": "its last number has no unit; write 1h30m",
    r"\d\s*[a-z]": "the units are us, ms, s, m (minutes), h and d, as in 90s or 1h30m",
}


def duration_us(duration: Duration) -> int:
    if isinstance(duration, timedelta):
        microseconds: float = duration // timedelta(microseconds=1)
    elif isinstance(duration, str):
        microseconds = _parse(duration)
    elif isinstance(duration, SupportsFloat):
        microseconds = float(duration) * 1e6
    else:
        raise BadArgument(f"a duration is seconds, or text such as 50ms, unlike {duration!r:.40}")
    if not math.isfinite(microseconds) or microseconds < 0:
        raise BadArgument(f"a duration is finite and not negative, unlike {duration!r}")
    return round(microseconds)


def _parse(text: str) -> float:
    plain = text.strip().casefold()
    if 0 < len(plain) <= LONGEST_TEXT:
        if re.fullmatch(NUMBER, plain):
            return float(plain) * 1e6
        if not _PART.sub("", plain):
            parts = _PART.findall(plain)
            if _may_be_months(text, [unit for _, unit in parts]):
                cause = "it could mean minutes or months; write min for minutes, or d for days"
                raise BadArgument(f"{quoted(text)} is unclear as a duration: {cause}")
            return sum(float(number) * _UNIT_US[unit] for number, unit in parts)
        for pattern, cause in _MISTAKES.items():
            if re.search(pattern, plain):
                raise BadArgument(f"{quoted(text)} is not a duration: {cause}")
    raise BadArgument(f"{quoted(text)} is not a duration such as 50ms, 90s, 2h or 1h30m")


def _may_be_months(text: str, units: list[str]) -> bool:
    """As in 2M or 1m15d. In 1H30M, the other unit shows that minutes are meant."""
    if "m" not in units:
        return False
    return "d" in units[units.index("m") :] or (units == ["m"] and "M" in text)
