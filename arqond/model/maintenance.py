"""Planned outages, and when they fall."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from zoneinfo import ZoneInfo

from dateutil.rrule import rrulestr

from arqond.model.time import SECOND_US


@dataclass(frozen=True)
class Maintenance:
    components: tuple[str, ...]
    """Components, or hubs."""
    start_us: int
    duration_us: int
    timezone: str = "UTC"
    """Repeats keep their time of day in this zone: an IANA name, or an offset such as +01:00."""
    repeat: str | None = None
    """An iCalendar rule, such as FREQ=WEEKLY."""

    def check(self) -> None:
        """Raises `ValueError` with the cause, if the zone or the rule makes no sense."""
        self.starts_us(self.start_us, self.start_us + 1)

    def starts_us(self, from_us: int, until_us: int) -> list[int]:
        """When each outage that overlaps the period begins, in order."""
        known, more = _expansion(self)
        while not (known and known[-1] >= until_us) and (start_us := next(more, None)) is not None:
            known.append(start_us)
        return known[bisect_right(known, from_us - self.duration_us) : bisect_left(known, until_us)]


@lru_cache(maxsize=4096)
def _expansion(maintenance: Maintenance) -> tuple[list[int], Iterator[int]]:
    if not maintenance.repeat:
        return [maintenance.start_us], iter(())
    start = datetime.fromtimestamp(
        maintenance.start_us // SECOND_US, ZoneInfo(maintenance.timezone)
    )
    rule = rrulestr(maintenance.repeat, dtstart=start)
    return [], (int(each.timestamp()) * SECOND_US for each in rule)
