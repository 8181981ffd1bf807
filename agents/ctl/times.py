"""The times that commands take. Each means what was meant, or is refused with the cause."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, timedelta, tzinfo

from agents.ctl.command import note
from agents.display.values import duration, local_time, period_text
from agents.errors import BadArgument
from agents.units import duration_us, moment_us, to_local
from agents.units.moments import Day
from arqond.model.time import DAY_US, SECOND_US, TEN_YEARS_US
from arqond.model.zones import END_US, LAST_YEAR, moment_at
from arqond.protocol.views import Period
from arqond.wording import quoted

DEFAULT_PERIOD_US = 7 * DAY_US
JUST_PASSED_US = 3600 * SECOND_US

_DAYS_AHEAD = {"yesterday": -1, "today": 0, "tomorrow": 1}
_HOURS_AND_MINUTES = re.compile(r"(1?\d|2[0-3])[0-5]\d")


def moment(
    option: str, text: str, now_us: int, day: Day = "start", zone: tzinfo | None = None
) -> int:
    """As in the client, and also `now`, a day such as `today`, or a time ago such as `-7d`."""
    word = text.strip().lower()
    with naming(option):
        if word == "now":
            return now_us
        if word in _DAYS_AHEAD:
            text = str(_day_at(now_us, zone) + timedelta(days=_DAYS_AHEAD[word]))
        if word.startswith("-"):
            time_us = now_us - duration_us(text.strip()[1:])
        else:
            time_us = moment_us(text, now_us, day=day, zone=zone)
            if _HOURS_AND_MINUTES.fullmatch(word):
                raise BadArgument(
                    f"{word!r} could be a time of day or a number of seconds; "
                    f"write a time such as 2030-01-31T18:00, or {word}s"
                )
        if not 0 <= time_us < END_US:
            raise BadArgument(f"{quoted(text)} is not in the years 1970 to {LAST_YEAR}")
    return time_us


def term(option: str, text: str, now_us: int, day: Day = "start") -> int:
    """A demand's start or expiry. Scripts give these in bare seconds, so those only get a note."""
    if not _HOURS_AND_MINUTES.fullmatch(word := text.strip()):
        return moment(option, text, now_us, day)
    with naming(option):
        time_us = moment_us(word, now_us)
    note(f"{option} {word} is read as {word}s from now, which is {local_time(time_us)}")
    return time_us


def length(option: str, text: str) -> int:
    with naming(option):
        if not 0 < (length_us := duration_us(text)) < END_US:
            raise BadArgument(f"{quoted(text)} is {'too long' if length_us else 'no time at all'}")
    return length_us


def expiry(text: str, now_us: int) -> int:
    """A day alone is refused, since "by Friday" may or may not include Friday."""
    if (expiry_us := term("--expiry", text, now_us, "unclear")) < now_us:
        raise BadArgument(f"--expiry is {local_time(expiry_us)}, which has passed")
    return expiry_us


def period(begins: str, ends: str | None, now_us: int) -> Period:
    """A day given for `--to` is included."""
    from_us = moment("--from", begins, now_us)
    until_us = max(from_us, now_us) + DEFAULT_PERIOD_US
    if ends is not None:
        until_us = moment("--to", ends, now_us, "end")
    check_order("--from", from_us, "--to", until_us, ends)
    if until_us - from_us > TEN_YEARS_US:
        raise BadArgument(f"{period_text(from_us, until_us)} is over ten years; check the years")
    return Period(from_us=from_us, until_us=until_us)


def days(first: str | None, last: str | None, now_us: int) -> tuple[date, date]:
    """Both are included. By default they are the month so far."""
    today = _day_at(now_us)
    last_day = today if last is None else _days_of("--to", last, now_us)[1]
    first_day = last_day.replace(day=1) if first is None else _days_of("--from", first, now_us)[0]
    # The daemon's host may be a day ahead of this one.
    if first_day > today + timedelta(days=1):
        raise BadArgument(
            f"the first day, {first_day}, is yet to come; check the year, or write -30d for "
            "30 days ago"
        )
    if first_day > last_day:
        raise BadArgument(f"--from is {first_day}, which is after --to, {last_day}")
    return first_day, last_day


def check_order(first: str, first_us: int, last: str, last_us: int, typed: str | None) -> None:
    """`typed` is the text of the last time, if it was given."""
    if first_us >= last_us:
        relative = typed is not None and is_relative(typed)
        raise BadArgument(
            f"{first} is {local_time(first_us)}, which is not before {last}, {local_time(last_us)}"
            + f"; a duration counts from now, not from {first}" * relative
        )


def long_past(start_us: int, now_us: int) -> bool:
    """A start earlier today is taken as meant, so that today's date will do for one."""
    return start_us < now_us - JUST_PASSED_US and _day_at(start_us) < _day_at(now_us)


def check_start(start_us: int, now_us: int) -> None:
    if long_past(start_us, now_us):
        raise BadArgument(
            f"--start is {local_time(start_us)}, which was {duration(now_us - start_us)} ago; "
            "check the date and the year, or write `now`"
        )
    if start_us < now_us - JUST_PASSED_US:
        note(f"--start is {local_time(start_us)}, which has passed")


def is_relative(text: str) -> bool:
    try:
        duration_us(text)
    except BadArgument:
        return False
    return True


@contextmanager
def naming(option: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise BadArgument(f"{option}: {error}") from None


def _days_of(option: str, text: str, now_us: int) -> tuple[date, date]:
    """The first and last day of a month such as 2027-01, or else one day twice."""
    if re.fullmatch(r"\d{4}-\d\d", text := text.strip()):
        first = _day_at(moment(option, f"{text}-01", now_us))
        return first, (first + timedelta(days=31)).replace(day=1) - timedelta(days=1)
    if not re.fullmatch(rf"\d{{4}}-\d\d-\d\d|-\d+d|now|{'|'.join(_DAYS_AHEAD)}", text.lower()):
        raise BadArgument(
            f"{option}: usage is kept by whole days, so give a day such as 2030-01-31, "
            "a month such as 2030-01, or -30d for 30 days ago"
        )
    day = _day_at(moment(option, text, now_us))
    return day, day


def _day_at(time_us: int, zone: tzinfo | None = None) -> date:
    return (to_local(time_us) if zone is None else moment_at(time_us, zone)).date()
