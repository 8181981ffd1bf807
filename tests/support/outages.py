"""Maintenance around two real changes of summer time, reckoned with no zone and no rule reader."""

from dataclasses import dataclass
from datetime import UTC, datetime

from arqond.model.maintenance import Maintenance
from arqond.model.time import SECOND_US, to_us

HOUR_S, DAY_S = 3600, 86_400
_RULES = {HOUR_S: "FREQ=HOURLY", DAY_S: "FREQ=DAILY", 7 * DAY_S: "FREQ=WEEKLY"}


@dataclass(frozen=True)
class Outage:
    maintenance: Maintenance
    starts_us: tuple[int, ...]
    """All that a run can reach."""

    def touches(self, from_us, until_us):
        return any(from_us - self.maintenance.duration_us < at < until_us for at in self.starts_us)

    def touches_interval(self, interval):
        return self.touches(interval * SECOND_US, (interval + 1) * SECOND_US)


def once(component, start_us, duration_s):
    return Outage(Maintenance((component,), start_us, to_us(duration_s)), (start_us,))


@dataclass(frozen=True)
class Night:
    """Amsterdam's clocks change at 01:00 UTC, from so many hours ahead of it to so many."""

    month: int
    day: int
    before: int
    after: int

    @property
    def change_s(self):
        return self._midnight_s + HOUR_S

    @property
    def _midnight_s(self):
        return int(datetime(2027, self.month, self.day, tzinfo=UTC).timestamp())

    def repeating(self, component, local_s, every_s, duration_s):
        """It began a week ago, and falls `local_s` after this night's midnight on the clock."""
        first_s = local_s - 7 * DAY_S
        rule = "Europe/Amsterdam", _RULES[every_s]
        maintenance = Maintenance((component,), self._utc_us(first_s), to_us(duration_s), *rule)
        near = (at for at in range(first_s, DAY_S, every_s) if at >= 0)
        return Outage(maintenance, tuple(sorted({*map(self._utc_us, near)})))

    def _utc_us(self, local_s):
        # The hour from 02:00 is skipped or repeated, and iCalendar gives it the offset from before.
        ahead = self.before if local_s < 3 * HOUR_S else self.after
        return (self._midnight_s + local_s - ahead * HOUR_S) * SECOND_US


SPRING, AUTUMN = Night(3, 28, 1, 2), Night(10, 31, 2, 1)
