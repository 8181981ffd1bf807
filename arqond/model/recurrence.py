"""iCalendar's rules for repeats (RFC 5545, section 3.3.10), in local time without a zone.

dateutil's parser lets through parts that it then ignores, and its search for the next match can
run to the year 9999. So the rule is read here, and dateutil expands one year or month at a time.
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, tzinfo
from functools import partial
from itertools import islice
from typing import Any

from dateutil import rrule

from arqond.model.zones import LAST_YEAR

MAX_COUNT = 10_000
MAX_COUNTED_YEARS = 50

_ONCE = 12 * 10_000
"""An interval that takes dateutil past its last year in one step."""
_FREQUENCIES = ("HOURLY", "DAILY", "WEEKLY", "MONTHLY", "YEARLY")
_DAYS = ("MO", "TU", "WE", "TH", "FR", "SA", "SU")
_RANGES = {
    "INTERVAL": (1, 10_000),
    "COUNT": (1, MAX_COUNT),
    "BYSECOND": (0, 59),
    "BYMINUTE": (0, 59),
    "BYHOUR": (0, 23),
    "BYMONTH": (1, 12),
    "BYMONTHDAY": (-31, 31),
    "BYYEARDAY": (-366, 366),
    "BYWEEKNO": (-53, 53),
    "BYSETPOS": (-366, 366),
}
_PARTS = ("FREQ", "UNTIL", "WKST", "BYDAY", *_RANGES)
_ONLY_WITH = {"BYSETPOS": ("MONTHLY", "YEARLY"), "BYWEEKNO": ("YEARLY",)}


@dataclass(frozen=True)
class Recurrence:
    first: datetime
    last: datetime
    """Nothing later belongs to it."""
    frequency: str
    interval: int
    filters: Mapping[str, Any]
    """dateutil's arguments, with all that the rule leaves to its start spelt out."""

    def in_year(self, year: int) -> list[datetime]:
        if not self.first.year <= year <= self.last.year:
            return []
        # A rule of shorter periods matches what a yearly one with its filters does.
        monthly = self.frequency == "MONTHLY"
        expand = partial(rrule.rrule, rrule.MONTHLY if monthly else rrule.YEARLY, **self.filters)
        origin = self._period_of(self.first)
        return [
            each
            for month in (range(1, 13) if monthly else [1])
            for each in expand(dtstart=datetime(year, month, 1), interval=_ONCE)
            if self.first <= each <= self.last
            and (self._period_of(each) - origin) % self.interval == 0
        ]

    def within(self, years: int) -> Iterator[datetime]:
        """Those of the first one's year, and of so many more."""
        for year in range(self.first.year, self.first.year + years + 1):
            yield from self.in_year(year)

    def _period_of(self, moment: datetime) -> int:
        match self.frequency:
            case "HOURLY":
                return 24 * moment.toordinal() + moment.hour
            case "DAILY":
                return moment.toordinal()
            case "WEEKLY":
                return (moment.toordinal() - 1 - int(self.filters["wkst"])) // 7
            case "MONTHLY":
                return 12 * moment.year + moment.month
        return moment.year


def read_rule(text: str, start: datetime) -> Recurrence:
    """Raises `ValueError` with the cause. `start` has its zone, and counts to the second."""
    parts, first = _parts(text), start.replace(tzinfo=None, microsecond=0, fold=0)
    (interval,) = _numbers("INTERVAL", parts.get("INTERVAL", "1"))
    rule = Recurrence(
        first, datetime(LAST_YEAR, 12, 31), parts["FREQ"], interval, _filters(parts, first)
    )
    # iCalendar leaves this case undefined, and calendar programs differ on it.
    if (match := next(rule.within(8), None)) != first:
        advice = f"its first match is {_told(match)}" if match else "nor does any day for 8 years"
        raise ValueError(f"the start, {_told(first)}, does not match the rule; {advice}")
    if "UNTIL" in parts:
        if (until := _until(parts["UNTIL"], start.tzinfo)) < first:
            raise ValueError(f"UNTIL={parts['UNTIL']} lies before the start, {_told(first)}")
        return replace(rule, last=min(until, rule.last))
    if "COUNT" in parts:
        (count,) = _numbers("COUNT", parts["COUNT"])
        if not (last := next(islice(rule.within(MAX_COUNTED_YEARS), count - 1, None), None)):
            raise ValueError(f"COUNT={count} takes over {MAX_COUNTED_YEARS} years; leave it out")
        return replace(rule, last=last)
    return rule


def _told(moment: datetime) -> str:
    return f"{moment:%A %Y-%m-%d %H:%M:%S}"


def _parts(text: str) -> dict[str, str]:
    parts: dict[str, str] = {}
    for part in filter(str.strip, text.strip().upper().removeprefix("RRULE:").split(";")):
        name, _, value = map(str.strip, part.partition("="))
        if name not in _PARTS or not value:
            raise ValueError(
                f"{part[:40]!r} is no part of a rule such as FREQ=WEEKLY;BYDAY=TU; "
                f"a part is NAME=VALUE, with one of {', '.join(_PARTS)}"
            )
        if name in parts:
            raise ValueError(f"the rule has {name} twice")
        parts[name] = value
    if (frequency := parts.get("FREQ")) not in _FREQUENCIES:
        raise ValueError(
            f"the rule needs a FREQ of {', '.join(_FREQUENCIES)}; it may repeat at most hourly"
        )
    for name, frequencies in _ONLY_WITH.items():
        if name in parts and frequency not in frequencies:
            raise ValueError(f"{name} needs FREQ={' or '.join(frequencies)}")
    for name in ("BYMINUTE", "BYSECOND"):
        if "," in parts.get(name, ""):
            raise ValueError(f"{name} takes one value, since a rule may repeat at most hourly")
    if "COUNT" in parts and "UNTIL" in parts:
        raise ValueError("the rule has both COUNT and UNTIL; give one")
    return parts


def _numbers(name: str, text: str) -> list[int]:
    low, high = _RANGES[name]
    numbers = []
    for word in text.split(",") if name.startswith("BY") else [text]:
        number = int(word) if re.fullmatch(r" *[+-]?[0-9]{1,9} *", word) else None
        # Negative numbers count from the end, so there is no zeroth.
        if number is None or not low <= number <= high or low < number == 0:
            raise ValueError(
                f"{name} has {word[:20]!r}, where a whole number from {low} to {high:,} belongs"
                + ", other than 0" * (low < 0)
            )
        numbers.append(number)
    return numbers


def _filters(parts: Mapping[str, str], first: datetime) -> dict[str, Any]:
    frequency = parts["FREQ"]
    if (week_start := parts.get("WKST", "MO")) not in _DAYS:
        raise ValueError(f"WKST must be one of {', '.join(_DAYS)}")
    filters: dict[str, Any] = {
        "wkst": _DAYS.index(week_start),
        "byhour": range(24) if frequency == "HOURLY" else first.hour,
        "byminute": first.minute,
        "bysecond": first.second,
    }
    if "BYDAY" in parts:
        filters["byweekday"] = _weekdays(parts)
    elif not parts.keys() & {"BYMONTHDAY", "BYYEARDAY"}:
        if frequency in ("HOURLY", "DAILY"):
            filters["byweekday"] = range(7)
        elif frequency == "WEEKLY" or "BYWEEKNO" in parts:
            filters["byweekday"] = first.weekday()
        else:
            filters["bymonthday"] = first.day
            filters["bymonth"] = first.month if frequency == "YEARLY" else None
    lists = (name for name in parts if name in _RANGES and name.startswith("BY"))
    return filters | {name.lower(): _numbers(name, parts[name]) for name in lists}


def _weekdays(parts: Mapping[str, str]) -> list[rrule.weekday]:
    most = {"MONTHLY": 5, "YEARLY": 5 if "BYMONTH" in parts else 53}.get(parts["FREQ"], 0)
    days = []
    for word in map(str.strip, parts["BYDAY"].split(",")):
        if not (found := re.fullmatch(rf"([+-]?[1-9][0-9]?)?({'|'.join(_DAYS)})", word)):
            raise ValueError(f"BYDAY has {word[:20]!r}; the days are {', '.join(_DAYS)}")
        if abs(number := int(found[1] or 0)) > most:
            limit = f"counts up to {most}" if most else "needs FREQ=MONTHLY or YEARLY"
            raise ValueError(f"BYDAY has {word}, but a numbered day {limit}")
        days.append(rrule.weekday(_DAYS.index(found[2]), number or None))
    # dateutil would ask a day to be of both kinds.
    if len({day.n is None for day in days}) > 1:
        raise ValueError("BYDAY mixes numbered days with plain ones; write a rule for each kind")
    return days


def _until(text: str, zone: tzinfo | None) -> datetime:
    """A date includes its whole day, and a time without Z is local."""
    digits = text.replace("-", "").replace(":", "")
    if found := re.fullmatch(r"([0-9]{8})(T[0-9]{6}Z?)?", digits):
        with suppress(ValueError):
            until = datetime.fromisoformat(found[1] + (found[2] or "T235959"))
            if until.tzinfo and 1 < until.year <= LAST_YEAR:
                until = until.astimezone(zone)
            return until.replace(tzinfo=None)
    raise ValueError(
        f"UNTIL has {text[:40]!r}; give a date such as 20270330, or a time such as 20270330T080000Z"
    )
