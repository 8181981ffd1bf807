"""Which attempts never reached the driver, and which of that the controller has yet to hear.

An attempt counts as skipped unless it is marked as given, so no way of losing one goes unseen.
"""

import logging
import threading
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence, Set

import numpy as np
from numpy.typing import NDArray

from agents.timetable import Attempt, ends_us, same
from arqond.model.schedule import ComponentSchedule
from arqond.model.time import SECOND_US
from arqond.protocol.requests import MAX_SKIPPED, Skipped

KEPT_US = 60 * SECOND_US
"""A driver can name an attempt as skipped for this long after the end of the next interval."""
_NEVER = np.iinfo(np.int64).max

log = logging.getLogger("arqon")


class _Account:
    """One schedule's attempts. Times count from the interval's start."""

    def __init__(self, schedule: ComponentSchedule, opened_us: int) -> None:
        self.schedule = schedule
        self.given_us = np.full(len(schedule), _NEVER)
        self.refused = np.zeros(len(schedule), np.bool_)
        """Given, but not run. A driver may say so before its `load` has returned."""
        self.streams = self._column([task.stream for task in schedule.tasks])
        self.counted_us: int | None = None
        """Up to when `_skipped` holds; None after a change."""
        self.told: dict[int, Skipped] = {}
        self._skipped: list[Skipped] = []
        self._order = np.argsort(schedule.id)
        self._ids = schedule.id[self._order]
        # What came before this agent started may have been run by the one before it.
        self._opened_us = opened_us - schedule.begins_us
        last_us = np.where(self.streams, schedule.end_us - 1, schedule.start_us)
        self._owed = last_us >= self._opened_us

    def rows_of(self, ids: Sequence[int]) -> NDArray[np.intp]:
        wanted = np.array(ids, self._ids.dtype)
        places = self._ids.searchsorted(wanted)
        # An attempt of a schedule that has been published anew may be no more.
        known = places < len(self._ids)
        known[known] = self._ids[places[known]] == wanted[known]
        return self._order.take(places[known])

    def excuse(self, ended: Set[int]) -> None:
        if any(over := [task.demand in ended for task in self.schedule.tasks]):
            self._owed &= ~self._column(over)

    def untold(self, through_us: int) -> list[Skipped]:
        through_us = min(max(through_us - self.schedule.begins_us, 0), self.schedule.interval_us)
        if through_us != self.counted_us:
            self._skipped, self.counted_us = self._count(through_us), through_us
        return [row for row in self._skipped if self.told.get(row.demand) != row]

    def _count(self, through_us: int) -> list[Skipped]:
        schedule = self.schedule
        given_us = np.where(self.refused, _NEVER, self.given_us)
        late = self._owed & (schedule.end_us <= through_us) & (given_us > schedule.start_us)
        task, given_us = schedule.task[late], given_us[late]
        setups_us = np.array([each.setup_us for each in schedule.tasks], np.int64)
        from_us = np.maximum(schedule.start_us[late] + setups_us[task], self._opened_us)
        lost_us = np.maximum(np.minimum(given_us, schedule.end_us[late]) - from_us, 0)
        # The controller goes by time only for a stream, so others' late starts add up to attempts.
        parts = lost_us / np.maximum(schedule.end_us[late] - from_us, 1) * ~self.streams[late]
        missed = np.where(given_us == _NEVER, 1, parts)
        counts = np.floor(np.bincount(task, missed, len(schedule.tasks)) + 0.5)
        lengths_us = np.bincount(task, lost_us, len(schedule.tasks))
        # A demand has one task in an interval.
        return [
            Skipped(
                component=schedule.component,
                demand=entry.demand,
                interval=schedule.interval,
                attempts=int(count),
                generation_us=int(length_us),
            )
            for entry, count, length_us in zip(schedule.tasks, counts, lengths_us, strict=True)
            if entry.demand is not None and (count or length_us)
        ]

    def _column(self, by_task: list[bool]) -> NDArray[np.bool_]:
        return np.array(by_task, np.bool_)[self.schedule.task]


class SkipLedger:
    """Any thread may use it."""

    def __init__(self) -> None:
        self.opened_us = 0
        self.behind = False
        """Whether the last `report` had no room for all the skips of intervals that are over."""
        self._accounts: dict[tuple[int, str], _Account] = {}
        self._known_until_us: dict[str, int] = {}
        self._ended: Set[int] = frozenset()
        self._told_through_us = 0
        self._lock = threading.Lock()

    def expect(self, schedule: ComponentSchedule) -> None:
        key = schedule.interval, schedule.component
        with self._lock:
            if key not in self._accounts or not same(self._accounts[key].schedule, schedule):
                self._accounts[key] = _Account(schedule, self.opened_us)
                self._accounts[key].excuse(self._ended)
            known_us = self._known_until_us.get(schedule.component, 0)
            self._known_until_us[schedule.component] = max(known_us, ends_us(schedule))

    def excuse(self, ended: Set[int]) -> None:
        with self._lock:
            for account in self._accounts.values():
                account.excuse(ended - self._ended)
            self._ended = ended

    def given(self, attempts: Iterable[Attempt], now_us: int) -> None:
        self._mark(attempts, now_us)

    def skipped(self, attempts: Iterable[Attempt]) -> None:
        self._mark(attempts, None)

    def loaded(self, schedule: ComponentSchedule, now_us: int, joins_streams: bool) -> None:
        """Gives a driver, in one go, every attempt that it can still run."""
        with self._lock:
            if account := self._accounts.get((schedule.interval, schedule.component)):
                now_us -= schedule.begins_us
                rows = account.schedule.start_us >= now_us
                if joins_streams:
                    rows |= account.streams & (account.schedule.end_us > now_us)
                account.given_us[rows] = np.minimum(account.given_us[rows], now_us)
                account.counted_us = None

    def report(
        self, components: Collection[str], now_us: int, lag_us: int = 0
    ) -> tuple[tuple[Skipped, ...], int]:
        """The oldest rows that no answered heartbeat has carried, and the time that they complete.

        The driver may take `lag_us` after an attempt's end to name it as skipped.
        """
        with self._lock:
            # A schedule that is still to come may hold attempts that are past.
            known_us = (self._known_until_us.get(name, self.opened_us) for name in components)
            through_us = min([now_us - lag_us, *known_us])
            rows: list[Skipped] = []
            self.behind = False
            for (_, component), account in sorted(self._accounts.items()):
                # The daemon refuses a heartbeat that names an EGI which the hub has lost.
                if component not in components:
                    continue
                rows += account.untold(now_us)
                if len(rows) > MAX_SKIPPED:
                    through_us = min(through_us, account.schedule.begins_us)
                    self.behind = ends_us(account.schedule) <= now_us
                    break
            return tuple(rows[:MAX_SKIPPED]), max(through_us, min(self._told_through_us, now_us))

    def told(self, rows: Iterable[Skipped], through_us: int) -> None:
        with self._lock:
            self._told_through_us = through_us
            for row in rows:
                if account := self._accounts.get((row.interval, row.component)):
                    account.told[row.demand] = row

    def retell(self) -> None:
        """For a daemon that may have restarted."""
        with self._lock:
            self._told_through_us = 0
            for account in self._accounts.values():
                account.told.clear()

    def forget(self, now_us: int) -> None:
        with self._lock:
            self._accounts = {
                key: account
                for key, account in self._accounts.items()
                if ends_us(account.schedule) + account.schedule.interval_us + KEPT_US > now_us
            }

    def _mark(self, attempts: Iterable[Attempt], given_us: int | None) -> None:
        ids: dict[tuple[int, str], list[int]] = defaultdict(list)
        for attempt in attempts:
            ids[attempt.interval, attempt.component].append(attempt.id)
        with self._lock:
            for key, its_ids in ids.items():
                if account := self._accounts.get(key):
                    rows = account.rows_of(its_ids)
                    if given_us is None:
                        account.refused[rows] = True
                    else:
                        account.given_us[rows] = given_us - account.schedule.begins_us
                    account.counted_us = None
                elif given_us is None:
                    log.warning("skips in interval %d of %s are too old to be reported", *key)
