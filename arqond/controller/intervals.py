"""The life of an interval: closed, published, and audited as it begins."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

from arqond.controller.admission.queue import AdmissionQueue
from arqond.controller.events import IntervalsBegun, SchedulePublished
from arqond.controller.snapshot import freeze
from arqond.controller.state import State
from arqond.controller.usage import day_at
from arqond.controller.yields.desk import Yields
from arqond.model.demand import Status
from arqond.model.jobs import Outlook, ScheduleJob, ScheduleResult
from arqond.model.reason import Code, Reason
from arqond.model.schedule import Snapshot
from arqond.model.task import Agreement, Task
from arqond.model.usage import Usage
from arqond.policies import POLICIES


class Counts(NamedTuple):
    """Of schedules, from the start of this run."""

    published: int = 0
    late: int = 0
    unacknowledged: int = 0


class Intervals:
    def __init__(self, state: State, queue: AdmissionQueue, yields: Yields, now_us: int) -> None:
        self._state = state
        self._queue = queue
        self._yields = yields
        self.counts = Counts()
        self._pending: dict[int, Mapping[int, Agreement]] = {}
        """Closed in this run, and not yet published, each with its agreements."""
        self._turns: Mapping[int, int] = {}
        current = state.interval_at(now_us)
        self._first_of_run = current + state.settings.offset + 1
        self._none_owed_through = max(self._first_of_run - 2, state.audited)
        """After a change of interval, this is ahead: the old schedules must run out first."""
        # No one has seen a schedule that was not stored, so its interval can close again.
        for interval in range(max(current, state.audited, state.sealed) + 1, state.open_interval):
            if interval not in state.schedules.published:
                self._freeze(interval)

    def advance(self, now_us: int) -> bool:
        """Returns whether an interval closed."""
        state = self._state
        current = state.interval_at(now_us)
        if current > state.audited:
            self._audit(state.audited + 1, current, now_us)
        due = current + state.settings.offset
        if due <= state.closed:
            return False
        for interval in range(max(state.closed, state.audited) + 1, due + 1):
            self._freeze(interval)
        self._close_through(due)
        return True

    def assume_served(self, now_us: int) -> None:
        """For a dry run: passes over intervals as if each had had its schedule.

        The one that is due to close last is left to the next tick, which yields its job.
        """
        state = self._state
        state.audited = max(state.audited, state.interval_at(now_us))
        if (before_due := state.audited + state.settings.offset - 1) > state.closed:
            self._close_through(before_due)
        self._pending.clear()

    def keep(self, result: ScheduleResult) -> None:
        """A minimal schedule is kept too, so that a crash in the bonus phase costs no agreement
        its last interval: by then its booking has left the plan."""
        if (interval := result.schedule.interval) in self._pending:
            agreements = self._pending[interval]
            self._state.unsaved_schedules[interval] = replace(result, agreements=agreements)

    def publish(self, results: Iterable[ScheduleResult], now_us: int) -> None:
        """A schedule whose interval has begun is dropped; the audit tells those it concerns."""
        for result in results:
            interval = result.schedule.interval
            if interval in self._pending and interval > self._state.interval_at(now_us):
                agreements = self._pending.pop(interval)
                self._turns = result.turns
                self._state.schedules.publish(replace(result, agreements=agreements))
                self._state.events.append(SchedulePublished(result))
                self.counts = self.counts._replace(published=self.counts.published + 1)

    def are_advancing(self, now_us: int) -> bool:
        """Whether every schedule has been made but, at most, that of the interval just closed."""
        due = self._state.interval_at(now_us) + self._state.settings.offset - 1
        return max([self._none_owed_through, *self._state.schedules.published]) >= due

    def _freeze(self, interval: int) -> None:
        state, settings = self._state, self._state.settings
        groups = [each for each in state.network.groups.values() if each.bonus_weight is not None]
        snapshot = freeze(state, self._queue, interval)
        self._pending[interval] = snapshot.agreements
        job = ScheduleJob(snapshot, settings.bonus, settings.max_attempts, self._turns, (*groups,))
        job = replace(job, first_served=frozenset(filter(self._is_owed_bonus, snapshot.breached)))
        if settings.bonus and POLICIES[settings.policy].steers_bonus:
            job = replace(job, outlooks=self._outlooks(snapshot))
        state.jobs.append(job)

    def _is_owed_bonus(self, breached: int) -> bool:
        """An end node gains nothing by skipping its own attempts."""
        record = self._state.ledger.live[breached]
        assert record.reason
        has_skipped = record.reason.cause is Code.ATTEMPTS_SKIPPED
        return not (has_skipped and record.reason.component in record.demand.ends)

    def _outlooks(self, snapshot: Snapshot) -> dict[int, Outlook]:
        """Where an agreement does not hold, its published attempts are not counted on."""
        state, outlooks = self._state, {}
        published = state.schedules.published.items()
        ahead = [each.result.expected for interval, each in published if interval >= state.audited]
        for id in snapshot.agreements:
            record = state.ledger.live[id]
            if record.demand.share is None:
                holds = not (record.is_breached or record.broken)
                coming = sum(expected.get(id, 0) for expected in ahead) * holds
                outlooks[id] = Outlook(record.missing, coming)
        return outlooks

    def _close_through(self, interval: int) -> None:
        self._state.closed = interval
        for task in [booking.task for booking in self._state.calendar.bookings.values()]:
            if task.last_interval <= interval:
                self._state.unbook(task.id)

    def _audit(self, first: int, last: int, now_us: int) -> None:
        """An agreement is met in an interval if its whole path took the schedule beforehand."""
        state = self._state
        met = breached = 0
        for record in list(state.ledger.live.values()):
            task = record.agreement and record.agreement.task
            if not task or task.first_interval > last or record.status is not Status.ACCEPTED:
                continue
            if not task.allocation:
                continue
            covered = list(islice(task.served(first, last), len(state.schedules.published) + 1))
            if why := self._why_unserved(task, covered):
                breached += 1
                self._queue.mark_broken(record, why)
            elif covered:
                met += 1
        due = range(max(first, self._first_of_run), last + 1)
        late = len(due) - sum(interval in due for interval in state.schedules.published)
        unacknowledged = tuple(
            component
            for interval, publication in state.schedules.published.items()
            if first <= interval <= last
            for component in sorted(publication.waiting)
        )
        for component in unacknowledged:
            state.was_troubled(component, (last + 1) * state.settings.interval_us)
        if state.settings.keep_usage_days:
            self._count_usage(first, last)
        self._pending = {k: each for k, each in self._pending.items() if k > last}
        state.audited = last
        self._yields.begin(first, last, now_us)
        state.schedules.forget_before(last)
        self.counts = self.counts._replace(
            late=self.counts.late + late,
            unacknowledged=self.counts.unacknowledged + len(unacknowledged),
        )
        state.events.append(IntervalsBegun(last, met, breached, late, unacknowledged))

    def _count_usage(self, first: int, last: int) -> None:
        """The attempts of live demands, in the schedules that their whole path had."""
        state, interval_us = self._state, self._state.settings.interval_us
        for interval in (each for each in state.schedules.published if first <= each <= last):
            schedule = state.schedules.published[interval].result.schedule
            for task, bonus_us in zip(schedule.tasks, schedule.bonus_us_by_task(), strict=True):
                record = state.ledger.live.get(task.id)
                if record and not state.schedules.why_unserved(task, interval):
                    promised_us = task.busy_us * task.covers(interval)
                    usage = Usage(promised_us=promised_us, bonus_us=bonus_us)
                    state.usage.count(
                        day_at(interval * interval_us), state.network, task.path, usage
                    )
        state.usage.prune(day_at(last * interval_us), state.settings.keep_usage_days)

    def _why_unserved(self, task: Task, intervals: Iterable[int]) -> Reason | None:
        reasons = (self._state.schedules.why_unserved(task, interval) for interval in intervals)
        return next(filter(None, reasons), None)
