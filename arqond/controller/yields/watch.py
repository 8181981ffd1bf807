"""Lines up the reports of a demand's two ends, so that only time which both have run is judged."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from arqond.controller.yields.served import INTERVALS_KEPT, Served, ServedLog
from arqond.demands.record import Record
from arqond.demands.yields.account import Effort, Skip

_REPORTS_KEPT = 4 * INTERVALS_KEPT


class Mark(NamedTuple):
    """One end's totals at one of its reports."""

    effort: Effort
    due: Skip = Skip()
    """What it was given in the intervals that were over by then."""
    run: Skip = Skip()
    missed: Skip = Skip()
    """What it certainly did not run."""


class Stretch(NamedTuple):
    """Attempts of one revision that all of the path ran."""

    from_us: int
    served: Sequence[Served]
    part: float
    """Of what was served."""
    packets: int


class Watch:
    def __init__(self, record: Record, log: ServedLog, interval_us: int) -> None:
        self._id, self._log, self._interval_us = record.id, log, interval_us
        begins_us = max(
            record.accounts[0].first_interval * interval_us, record.demand.start_us or 0
        )
        self._marks = {
            end: deque([Mark(record.efforts.get(end) or Effort(0, 0, begins_us, 0))])
            for end in record.demand.ends
        }
        """By end, from the last that was judged."""

    @property
    def through_us(self) -> int:
        return min(marks[-1].effort.through_us for marks in self._marks.values())

    @property
    def has_news(self) -> bool:
        """Whether both ends have reported since the last stretch was taken."""
        return min(map(len, self._marks.values())) > 1

    def add(self, end: str, effort: Effort) -> tuple[int, Skip]:
        """Returns when the end's last report ended, and what it is now known to have skipped."""
        marks, interval_us = self._marks[end], self._interval_us
        last = marks[-1]
        from_us, until_us = last.effort.through_us, effort.through_us
        if until_us <= from_us:
            return from_us, Skip()
        if from_us // interval_us < self._log.since or effort.packets < last.effort.packets:
            self._marks[end] = deque([Mark(effort)])
            return from_us, Skip()
        # An interval in which the marks began is left out, since what it had by then is unknown.
        first = from_us // interval_us if last.due.attempts else -(-from_us // interval_us)
        due, run = last.due, last.run.plus(self._run(last.effort, effort))
        for each in self._log.of(self._id, first, until_us // interval_us - 1):
            due = due.plus(Skip(each.attempts, each.expected))
        missed = Skip(
            max(due.attempts - run.attempts, last.missed.attempts),
            max(due.packets - run.packets, last.missed.packets),
        )
        if len(marks) >= _REPORTS_KEPT:
            del marks[1]
        marks.append(Mark(effort, due, run, missed))
        more = Skip(missed.attempts - last.missed.attempts, missed.packets - last.missed.packets)
        return from_us, more if more.packets > 1e-9 * due.packets else Skip()

    def take(self, until_us: int) -> Stretch | None:
        """What both ends have reported up to that time, and has not been taken before.

        There must be news.
        """
        until_us = min(until_us, self.through_us)
        if any(marks[1].effort.through_us > until_us for marks in self._marks.values()):
            return None
        spans = []
        for marks in self._marks.values():
            first = marks[0]
            while len(marks) > 1 and marks[1].effort.through_us <= until_us:
                marks.popleft()
            spans.append((first, marks[0]))
        times_us = [[mark.effort.through_us for mark in span] for span in spans]
        from_us, until_us = min(each[0] for each in times_us), max(each[1] for each in times_us)
        served = self._during(from_us, until_us)
        is_known = served and from_us // self._interval_us >= self._log.since
        if not is_known or served[0].agreement.revision != served[-1].agreement.revision:
            return None
        expected = sum(each.expected for each in served)
        skipped = sum(
            each.expected * each.work(*its) / each.whole
            for each in served
            for its in each.skipped.values()
        )
        found = []
        for (first, last), (other_first, other_last) in zip(spans, spans[::-1], strict=True):
            others = other_last.missed.packets - other_first.missed.packets
            run = last.run.packets - first.run.packets - others - skipped
            if run <= 1e-6 * expected:
                return None
            packets = last.effort.packets - first.effort.packets
            found.append(Stretch(from_us, served, min(run / expected, 1), packets))
        # A demand has the lower count. But where the ends' times differ, what one of them skipped
        # may not show yet, and only its own count is then fair to the path.
        is_in_step = times_us[0] == times_us[1] and not any(
            time_us % self._interval_us for time_us in times_us[0]
        )
        return (min if is_in_step else max)(found, key=lambda each: each.packets / each.part)

    def _during(self, from_us: int, until_us: int) -> list[Served]:
        first, last = from_us // self._interval_us, (until_us - 1) // self._interval_us
        return self._log.of(self._id, max(first, self._log.since), last)

    def _run(self, before: Effort, after: Effort) -> Skip:
        """No end can run more than it was given."""
        if not (served := self._during(before.through_us, after.through_us)):
            return Skip()
        attempts = max(after.attempts - before.attempts, 0)
        work = served[0].work(attempts, max(after.generation_us - before.generation_us, 0))
        part = min(work / sum(each.whole for each in served), 1)
        given = sum(each.attempts for each in served)
        return Skip(min(attempts, given), part * sum(each.expected for each in served))
