"""Planned outages, and when they fall."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from datetime import UTC, timedelta
from functools import lru_cache
from itertools import islice, pairwise

from arqond.model.recurrence import Recurrence, read_rule
from arqond.model.time import DAY_US, SECOND_US, TEN_YEARS_US, to_seconds
from arqond.model.zones import END_US, LAST_YEAR, epoch_us, moment_at, zone_named

MAX_DURATION_US = TEN_YEARS_US
_YEARS_CHECKED = 4
_GAPS_CHECKED = 400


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
        """Raises `ValueError` with the cause, if the times, the zone or the rule make no sense."""
        if not 0 <= self.start_us < END_US:
            raise ValueError(f"the start must lie in the years 1970 to {LAST_YEAR}")
        if not 0 < self.duration_us <= MAX_DURATION_US:
            raise ValueError("the duration must be above zero, and at most ten years")
        zone_named(self.timezone)
        if self.repeat is not None:
            _recurrence(self)

    def starts_us(self, from_us: int, until_us: int) -> list[int]:
        """When each outage that overlaps the period begins, in order. Any thread may ask.

        The cost follows the period's length, however far ahead it lies. Two outages can overlap
        on a day that summer time shortens.
        """
        after_us = from_us - self.duration_us
        if self.repeat is None:
            return [self.start_us] if after_us < self.start_us < until_us else []
        found: list[int] = []
        # A local year begins and ends within a day of the year in UTC.
        first_year = _year_at(max(after_us, self.start_us) - DAY_US)
        for year in range(first_year, _year_at(until_us + DAY_US) + 1):
            starts_us = _starts_in(self, year)
            found += starts_us[bisect_right(starts_us, after_us) : bisect_left(starts_us, until_us)]
        return found

    def next_start_us(self, from_us: int) -> int | None:
        """Of the outage that is under way, or else of the next within ten years."""
        # Ten years of a frequent rule take long to expand, and its next outage is near.
        for reach_us in (32 * DAY_US, TEN_YEARS_US):
            if found := self.starts_us(from_us, from_us + reach_us):
                return found[0]
        return None


def _year_at(time_us: int) -> int:
    return moment_at(min(max(time_us, -DAY_US), END_US), UTC).year


@lru_cache(maxsize=4096)
def _recurrence(maintenance: Maintenance) -> Recurrence:
    start = moment_at(maintenance.start_us, zone_named(maintenance.timezone))
    rule = read_rule(maintenance.repeat or "", start)
    duration = timedelta(microseconds=maintenance.duration_us)
    for one, following in islice(pairwise(rule.within(_YEARS_CHECKED)), _GAPS_CHECKED):
        if (gap := following - one) <= duration:
            raise ValueError(
                f"the outage of {one} lasts {to_seconds(maintenance.duration_us):.10g} s, but the "
                f"next begins after {gap.total_seconds():.10g} s; each must end before the next"
            )
    return rule


@lru_cache(maxsize=16_384)
def _starts_in(maintenance: Maintenance, year: int) -> tuple[int, ...]:
    """As in iCalendar, a local time that is skipped or repeated has the offset from before."""
    rule, zone = _recurrence(maintenance), zone_named(maintenance.timezone)
    start_us, fraction_us = maintenance.start_us, maintenance.start_us % SECOND_US
    repeats_us = (epoch_us(each.replace(tzinfo=zone)) + fraction_us for each in rule.in_year(year))
    # The start itself may be the second of two like local times.
    return tuple(sorted({max(each_us, start_us) for each_us in repeats_us}))
