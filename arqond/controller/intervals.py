"""The life of an interval: closed, published, and audited as it begins."""

from collections.abc import Mapping

from arqond.controller.admission.calibrations import calibration_task
from arqond.controller.admission.queue import AdmissionQueue
from arqond.controller.events import IntervalClosed, IntervalsBegun, SchedulePublished
from arqond.controller.saved import Saved
from arqond.controller.state import State
from arqond.model.demand import Status
from arqond.model.jobs import ScheduleJob, ScheduleResult
from arqond.model.reason import Code, Reason
from arqond.model.schedule import Snapshot
from arqond.model.task import Task


class Intervals:
    def __init__(self, state: State, admissions: AdmissionQueue, saved: Saved, now_us: int) -> None:
        self._state = state
        self._admissions = admissions
        self.audited = saved.progress.audited
        self._pending: set[int] = set()
        """Closed in this run, and not yet published."""
        self._turns: Mapping[int, int] = {}
        for result in saved.schedules:
            state.schedules.publish(result, saved.progress.waiting.get(result.schedule.interval))
        current = state.interval_at(now_us)
        self._first_of_run = current + state.settings.offset + 1
        self._none_owed_through = max(self._first_of_run - 2, self.audited)
        """After a change of interval, this is ahead: the old schedules must run out first."""
        if saved.complete:
            # No one has seen a schedule that was not stored, so its interval can close again.
            for interval in range(max(current, self.audited) + 1, state.open_interval):
                if interval not in state.schedules.published:
                    self._freeze(interval)
        else:
            state.closed = max(state.closed, current + state.settings.offset)

    def advance(self, now_us: int) -> bool:
        """Returns whether an interval closed."""
        state = self._state
        current = state.interval_at(now_us)
        if current > self.audited:
            self._audit(self.audited + 1, current)
        due = current + state.settings.offset
        if due <= state.closed:
            return False
        for interval in range(max(state.closed, self.audited) + 1, due + 1):
            self._freeze(interval)
        self._close_through(due)
        return True

    def assume_served(self, now_us: int) -> None:
        """For a dry run: passes over intervals as if each had had its schedule.

        The one that is due to close last is left to the next tick, which yields its job.
        """
        state = self._state
        self.audited = max(self.audited, state.interval_at(now_us))
        if (before_due := self.audited + state.settings.offset - 1) > state.closed:
            self._close_through(before_due)
        self._pending.clear()

    def publish(self, result: ScheduleResult, now_us: int) -> bool:
        """A schedule whose interval has begun is dropped; the audit tells those it concerns."""
        interval = result.schedule.interval
        if interval not in self._pending or interval <= self._state.interval_at(now_us):
            return False
        self._pending.remove(interval)
        self._turns = result.turns
        self._state.schedules.publish(result)
        self._state.events.append(SchedulePublished(interval))
        return True

    def are_advancing(self, now_us: int) -> bool:
        """Whether every schedule has been made but, at most, that of the interval just closed."""
        due = self._state.interval_at(now_us) + self._state.settings.offset - 1
        return max([self._none_owed_through, *self._state.schedules.published]) >= due

    def _freeze(self, interval: int) -> None:
        state = self._state
        names = {
            calibration_task(name, calibration).id: name
            for name, calibration in state.network.calibrations.items()
        }
        suspended = state.ledger.having[Status.SUSPENDED]
        bookings = {
            task_id: booking
            for task_id, booking in sorted(state.plan.bookings.items())
            if booking.task.covers(interval) and task_id not in suspended
        }
        records = (state.ledger.live[task_id] for task_id in bookings if task_id > 0)
        snapshot = Snapshot(
            interval,
            state.settings.interval_us,
            tuple(bookings.values()),
            {record.id: record.agreement for record in records if record.agreement},
            {task_id: name for task_id, name in names.items() if task_id in bookings},
        )
        self._pending.add(interval)
        job = ScheduleJob(snapshot, state.settings.bonus, state.settings.max_attempts, self._turns)
        state.events.append(IntervalClosed(job))

    def _close_through(self, interval: int) -> None:
        self._state.closed = interval
        plan = self._state.plan
        for task in [booking.task for booking in plan.bookings.values()]:
            if task.last_interval <= interval:
                plan.remove(task.id)

    def _audit(self, first: int, last: int) -> None:
        """An agreement is met in an interval if its whole path took the schedule beforehand."""
        state = self._state
        met = breached = 0
        for record in list(state.ledger.live.values()):
            if record.status is not Status.ACCEPTED or not record.agreement:
                continue
            task = record.agreement.task
            covered = range(max(first, task.first_interval), min(last, task.last_interval) + 1)
            if why := self._why_unserved(task, covered):
                breached += 1
                self._admissions.mark_broken(record, Reason(Code.INTERVAL_LOST, why))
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
        self._pending = {interval for interval in self._pending if interval > last}
        self.audited = last
        state.schedules.forget_before(last)
        state.events.append(IntervalsBegun(last, met, breached, late, unacknowledged))

    def _why_unserved(self, task: Task, intervals: range) -> str | None:
        reasons = (self._state.schedules.why_unserved(task, interval) for interval in intervals)
        return next(filter(None, reasons), None)
