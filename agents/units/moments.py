"""Points in time. What could be read in two ways is refused, with the way to write each."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from typing import Literal
from zoneinfo import ZoneInfo

from agents.errors import BadArgument
from agents.units.clock import from_datetime, to_datetime
from agents.units.durations import LONGEST_TEXT, NUMBER, Duration, duration_us
from arqond.wording import quoted

Moment = Duration | datetime
"""A duration from now, or a date and time, which may be ISO 8601 text."""

Day = Literal["start", "end", "unclear"]
"""What a date with no time stands for."""

_EXAMPLE = "2030-01-31T18:00"
_UNIX_TIMES_US = range(10**15 + 1, 10**20)
"""In seconds or milliseconds. As durations they are over 31 years, which no demand may last."""

# `fromisoformat` alone would read T18.30 as 18:00:00.3, and 2030-01-31+01:00 as one o'clock.
_ISO = re.compile(
    r"""(?P<date> [1-9]\d{3} (?: -\d\d-\d\d | \d{4}(?=[T\ ]) | -W\d\d-\d ) )
    (?: (?: [T_] | \ + )
        (?P<time> \d\d (?: :?\d\d (?: :?\d\d (?:[.,]\d+)? )? )? )
        \ * (?P<zone> (?![AP]\.?M\b) [-+A-Z] \S* )?
    )?""",
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)
_OFFSET = re.compile(r"(\+(0\d|1[0-4])|-(0\d|1[0-2]))(:?[0-5]\d){0,2}")
_DIGIT_LAYOUTS = {
    6: ("%y%m%d", "%d%m%y", "%m%d%y", "%Y%m"),
    8: ("%Y%m%d", "%d%m%Y", "%m%d%Y"),
    10: ("%Y%m%d%H",),
    12: ("%Y%m%d%H%M",),
    14: ("%Y%m%d%H%M%S",),
}
_MISTAKES = {
    r"^[1-9]\d{3}-\d\d-\d\d.": "the time of day must follow a T or a space, in 24 hours, as HH:MM",
    r"^(\d{4}([-/]|\.\d+\.)|\d+T)": "the date must be written as YYYY-MM-DD",
    r"(?i)^\d\d?(:\d\d|\s*[ap]m\b)": "it has no date",
    r"^\d\d?([-/]\w|\.\d+\.)": "the date must begin with a year of four digits, and then the month",
    r"^[^\d.+-]": "the date must be written in digits",
}


def moment_us(
    moment: Moment, now_us: int, *, day: Day = "start", zone: tzinfo | None = None
) -> int:
    """A date and time without a zone of its own is in `zone`, or else local."""
    if isinstance(moment, date):
        # One from `datetime.now(zone)` knows which of two repeated hours it is in.
        chosen = isinstance(moment, datetime) and bool(moment.tzinfo or moment.fold)
        return _date_us(moment, day, zone, chosen)
    if isinstance(moment, str) and len(text := moment.strip()) <= LONGEST_TEXT:
        if parts := _ISO.fullmatch(text):
            _refuse_range(text, zone)
            return _date_us(_parse(parts), day, zone, chosen=False)
        _refuse_lookalike(text, now_us)
    elif isinstance(moment, int) and moment // 10_000 - to_datetime(now_us).year in (0, 1):
        # Programs compute their seconds, so of numbers only the likeliest dates are refused.
        _refuse_lookalike(str(moment), now_us)
    ahead_us = duration_us(moment)
    if ahead_us in _UNIX_TIMES_US and re.fullmatch(NUMBER, str(moment).strip()):
        raise BadArgument(
            f"{str(moment).strip()} looks like a Unix time, but a number is seconds from now; "
            f"give a date and time, such as {_EXAMPLE}"
        )
    return now_us + ahead_us


def _parse(parts: re.Match[str]) -> date:
    try:
        day = date.fromisoformat(parts["date"])
        if parts["time"] is None:
            return day
        return datetime.combine(day, time.fromisoformat(parts["time"]), _zone(parts["zone"]))
    except ValueError as error:
        raise _not_a_time(parts.string, str(error)) from None


def _zone(name: str | None) -> tzinfo | None:
    if name is None:
        return None
    if name.upper() in ("Z", "UTC"):
        return UTC
    if _OFFSET.fullmatch(name):
        return time.fromisoformat(f"00:00{name}").tzinfo
    # An abbreviation such as CST names several zones, and CET is often written in summer too.
    if "/" in name:
        with suppress(LookupError, ValueError, OSError):
            return ZoneInfo(name)
    raise ValueError(
        f"{name!r} is not a zone such as Z, +01:00 or Europe/Amsterdam; leave it out for local time"
    )


def _date_us(moment: date, day: Day, zone: tzinfo | None, chosen: bool) -> int:
    try:
        if not isinstance(moment, datetime):
            # Where the clocks change at midnight, the earlier offset gives the day's first moment.
            return from_datetime(_midnight(moment, day).replace(tzinfo=zone))
        return from_datetime(_settled(moment.replace(tzinfo=moment.tzinfo or zone), chosen))
    except BadArgument:
        raise
    except OSError:
        cause = "this system knows no local time for that date; add Z for UTC, or an offset"
        raise _not_a_time(moment.isoformat(), cause) from None
    except (ValueError, OverflowError):
        raise _not_a_time(moment.isoformat(), "its year is out of range") from None


def _midnight(moment: date, day: Day) -> datetime:
    if day == "unclear":
        raise BadArgument(
            f"{moment} has no time of day; write {moment}T00:00 for the start of that day, "
            f"or {moment}T23:59 for its end"
        )
    return datetime.combine(moment + timedelta(days=day == "end"), time())


def _settled(moment: datetime, chosen: bool) -> datetime:
    """Refuses a time that a change of the clocks skips, or repeats unless one is `chosen`."""
    # The offsets before and after such a change, by PEP 495. Elsewhere they are the same.
    plain = moment.replace(microsecond=0)
    as_utc = plain.replace(tzinfo=UTC).timestamp()
    before, after = (as_utc - plain.replace(fold=fold).timestamp() for fold in (0, 1))
    if before == after or (before > after and chosen):
        return moment
    first, second = (
        moment.replace(tzinfo=timezone(timedelta(seconds=offset))).isoformat()
        for offset in (before, after)
    )
    cause = "comes twice, as the clocks go back"
    if before < after:
        cause = "does not exist, as the clocks go forward"
    local = moment.replace(tzinfo=None).isoformat()
    raise BadArgument(f"{local} {cause}; give its offset, as in {first} or {second}")


def _refuse_range(text: str, zone: tzinfo | None) -> None:
    """In ISO 8601, the second half of 08:00-10:00 is an offset from UTC."""
    hours = re.fullmatch(r"(\S+) +(\d\d:\d\d) *-(\d\d:\d\d)", text)
    if hours and hours[2] < hours[3]:
        with suppress(ValueError, OverflowError, OSError):
            written = datetime.fromisoformat(f"{hours[1]}T{hours[2]}-{hours[3]}")
            if written.astimezone(zone).utcoffset() == written.utcoffset():
                return
        raise BadArgument(
            f"{text!r} could be a range of hours or a time with an offset; write "
            f"{hours[1]}T{hours[2]} for local time, or {hours[1]}T{hours[2]}-{hours[3]}"
        )


def _refuse_lookalike(text: str, now_us: int) -> None:
    """Text that is meant as a date or a time of day must not be read as a duration."""
    if kind := _number_resembles(text, to_datetime(now_us).year):
        raise BadArgument(
            f"{text!r} could be {kind} or a number of seconds; "
            f"write a time such as {_EXAMPLE}, or {text}s"
        )
    for pattern, cause in _MISTAKES.items():
        if re.search(pattern, text) and re.search(r"\d", text):
            raise _not_a_time(text, cause)


def _number_resembles(text: str, this_year: int) -> str | None:
    """The tests are narrow, because scripts pass seconds as text."""
    if re.fullmatch(r"20[2-9]\d", text):
        return "a year"
    if re.fullmatch(r"0\d[0-5]\d|([01]\d|2[0-3])\.[0-5]\d", text) and float(text):
        return "a time of day"
    if re.fullmatch(r"(0[1-9]|[12]\d|3[01])\.(0[1-9]|1[0-2])", text):
        return "a date"
    # Few numbers of eight digits read as a date, but many of six do.
    years = range(this_year, this_year + 2) if len(text) == 6 else range(2020, 2100)
    for layout in _DIGIT_LAYOUTS.get(len(text), ()):
        with suppress(ValueError):
            if text.isdecimal() and datetime.strptime(text, layout).year in years:
                return "a date"
    return None


def _not_a_time(text: str, cause: str) -> BadArgument:
    return BadArgument(f"{quoted(text)} is not a time such as {_EXAMPLE}: {cause}")
