"""Time zones by name, and dates as microseconds from the Unix epoch."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

LAST_YEAR = 9998
"""Python's dates end a year later, which leaves room for any offset."""

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)


def zone_named(name: str) -> tzinfo:
    """An IANA name or an offset, or else `ValueError`."""
    if name.upper() in ("UTC", "Z"):
        return UTC
    if offset := re.fullmatch(r"([+-])([01][0-9]|2[0-3])(?::?([0-5][0-9]))?", name):
        ahead = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(ahead if offset[1] == "+" else -ahead)
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(
            f"{name[:64]!r} is no time zone; give a name such as Europe/Amsterdam, "
            "or an offset such as +01:00"
        ) from None


def offset_name(moment: datetime) -> str:
    """The name of the zone that always has this moment's offset."""
    offset = f"{moment:%z}"
    return f"{offset[:3]}:{offset[3:5]}" if moment.utcoffset() else "UTC"


def epoch_us(moment: datetime) -> int:
    return (moment - _EPOCH) // _MICROSECOND


def moment_at(time_us: int, zone: tzinfo) -> datetime:
    return (_EPOCH + time_us * _MICROSECOND).astimezone(zone)


END_US = epoch_us(datetime(LAST_YEAR, 12, 31, tzinfo=UTC))
"""From zero to this, a time has a date in every zone."""
