"""Dates and times as people write them. One that could mean two moments is refused."""

import re
from datetime import UTC, date, datetime, tzinfo
from typing import Annotated
from zoneinfo import available_timezones

from pydantic import BeforeValidator

from arqond.model.zones import END_US, LAST_YEAR, epoch_us, offset_name, zone_named
from arqond.wording import nearest, quoted

_MISLEADING_ZONES = {
    "[EMH]ST": "has no summer time, though most places that use it do",
    r"Etc/GMT[-+][1-9]\d?": "has the opposite sign to an offset",
    "localtime|posixrules": "differs from host to host",
}
_WRITTEN = re.compile(
    r"(\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?(?:Z|[+-]\d\d(?::?[0-5]\d)?)?)?)"
    r"(?: +(\S+))?",
    re.ASCII | re.IGNORECASE,
)


def _date_and_time(value: object) -> datetime:
    if isinstance(value, datetime):
        return value
    if isinstance(value, date):
        raise ValueError(f"{value} has no time of day; write it as {value}T00:00:00")
    quotes = ", without quotes" if isinstance(value, str) else ""
    raise ValueError(f"should be a date and a time, such as 2027-01-05T08:00:00+01:00{quotes}")


DateAndTime = Annotated[datetime, BeforeValidator(_date_and_time)]
"""For TOML, which has a type for them."""


def read_zone(name: str) -> tzinfo:
    """Raises `ValueError`, with the zone that was probably meant."""
    for pattern, cause in _MISLEADING_ZONES.items():
        if re.fullmatch(pattern, name):
            raise ValueError(
                f"{quoted(name)} {cause}; give a name such as Europe/Amsterdam, "
                "or an offset such as +01:00"
            )
    try:
        return zone_named(name)
    except ValueError:
        zones = sorted(available_timezones())
        cities = {zone.rpartition("/")[2]: zone for zone in zones}
        # Etc/GMT+1 lies west of Greenwich, so a name with an offset in it gets no guess.
        if not re.search(r"\d", name) and (near := nearest(name, [*zones, *cities], 0.8)):
            guess = cities.get(near, near)
            raise ValueError(f"{quoted(name)} is no time zone; did you mean {guess}?") from None
        raise


def located(moment: datetime, timezone: str | None = None) -> datetime:
    """With its zone, or `ValueError`. Its offset, `timezone`, or both say where it is."""
    if not 0 <= epoch_us(moment if moment.tzinfo else moment.replace(tzinfo=UTC)) < END_US:
        raise ValueError(f"{moment.isoformat()} is not in the years 1970 to {LAST_YEAR}")
    if timezone is not None:
        return _in_zone(moment, timezone)
    if not moment.tzinfo:
        raise ValueError(
            f"{moment.isoformat()} could be in any time zone; add an offset such as +01:00, "
            "or Z for UTC"
        )
    return moment


def parse_moment(text: str) -> datetime:
    """Such as `2027-01-04T08:00+01:00` or `2027-01-04 08:00 Europe/Amsterdam`, or `ValueError`."""
    if not (found := _WRITTEN.fullmatch(text.strip())):
        raise ValueError(
            f"{quoted(text)} is no time; write it as 2027-01-04T08:00+01:00, "
            "or as '2027-01-04 08:00 Europe/Amsterdam'"
        )
    try:
        moment = datetime.fromisoformat(found[1].upper())
    except ValueError as error:
        raise ValueError(f"{quoted(text)} is no time: {error}") from None
    if not (moment.tzinfo or found[2]):
        raise ValueError(
            f"{quoted(text)} could be in any time zone; write {moment.isoformat()}Z for UTC, "
            f"{moment.isoformat()}+01:00 for an offset, or '{moment} Europe/Amsterdam'"
        )
    return located(moment, found[2])


def _in_zone(moment: datetime, timezone: str) -> datetime:
    zone, written = read_zone(timezone), moment.isoformat()
    if moment.tzinfo:
        if (local := moment.astimezone(zone)).utcoffset() != moment.utcoffset():
            raise ValueError(
                f"{written} contradicts {timezone}, where that moment is {local.isoformat()}"
            )
        return local
    early, late = (moment.replace(tzinfo=zone, fold=fold) for fold in (0, 1))
    if epoch_us(early) > epoch_us(late):
        raise ValueError(f"{written} does not exist in {timezone}, as the clocks go forward then")
    if epoch_us(early) < epoch_us(late):
        offsets = " or ".join(offset_name(each).replace("UTC", "Z") for each in (early, late))
        raise ValueError(
            f"{written} comes twice in {timezone}, as the clocks go back then; add {offsets}"
        )
    return early
