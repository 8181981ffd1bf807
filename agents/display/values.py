"""Values as text for people."""

from agents.units import to_datetime


def exact_time(time_us: int) -> str:
    """To be typed back in: a start that was rounded up would lose its window's first interval."""
    precision = "auto" if time_us % 60_000_000 else "minutes"
    return to_datetime(time_us).astimezone().isoformat(timespec=precision)
