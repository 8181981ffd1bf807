"""Daily totals of who used what. They outlive the demands that they count."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import date, timedelta

from arqond.model.network import Network, Path
from arqond.model.time import to_seconds
from arqond.model.usage import Account, Usage, UsageKey

_NONE = Usage()


def day_at(time_us: int) -> date:
    """In the host's zone."""
    return date.fromtimestamp(to_seconds(time_us))


class UsageBook:
    def __init__(self, saved: Mapping[UsageKey, Usage]) -> None:
        self._days: defaultdict[date, dict[tuple[Account, str], Usage]] = defaultdict(dict)
        for (day, account, name), usage in saved.items():
            self._days[day][account, name] = usage
        self._unsaved: dict[UsageKey, Usage | None] = {}

    def count(self, day: date, network: Network, path: Path, usage: Usage) -> None:
        """`usage` is what a demand on this path adds to each component of it."""
        # Between the end nodes, links and junctions alternate.
        links = len(path) // 2
        demands, packets, promised_us, bonus_us = usage
        summed = Usage(demands, packets, links * promised_us, links * bonus_us)
        self._add(day, Account.NODE, path[0], summed)
        self._add(day, Account.GROUP, network.group_of.get(path[0], ""), summed)
        for component in path:
            self._add(day, Account.COMPONENT, component, usage)

    def totals(self, first: date, last: date, by: Account) -> dict[str, Usage]:
        totals: defaultdict[str, Usage] = defaultdict(Usage)
        for day, rows in self._days.items():
            for (account, name), usage in rows.items() if first <= day <= last else ():
                if account is by:
                    totals[name] = totals[name].plus(usage)
        return dict(sorted(totals.items()))

    def prune(self, today: date, keep_days: int) -> None:
        for day in [day for day in self._days if day <= today - timedelta(keep_days)]:
            self._unsaved |= dict.fromkeys((day, *key) for key in self._days.pop(day))

    def take_unsaved(self) -> dict[UsageKey, Usage | None]:
        unsaved, self._unsaved = self._unsaved, {}
        return unsaved

    def _add(self, day: date, account: Account, name: str, usage: Usage) -> None:
        rows = self._days[day]
        total = rows[account, name] = rows.get((account, name), _NONE).plus(usage)
        self._unsaved[day, account, name] = total
