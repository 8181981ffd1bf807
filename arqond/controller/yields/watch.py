"""Lines up the reports of a demand's two ends, so that only time which both have run is judged."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from arqond.controller.yields.served import INTERVALS_KEPT, Served, ServedLog
from arqond.demands.record import Record
from arqond.demands.yields.account import Effort, Skip

_REPORTS_KEPT = 4 * INTERVALS_KEPT
_NO_SKIP = Skip()


class Mark(NamedTuple):
    """One end's totals at one of its reports."""

    effort: Effort
    due: Skip = _NO_SKIP
    """What it was given in the intervals that were over by then."""
    run: Skip = _NO_SKIP
    missed: Skip = _NO_SKIP
    """What it certainly did not run."""


class _Span(NamedTuple):
    """One end's work from one of its marks to a later one."""

    from_us: int
    until_us: int
    packets: int
    run: float
    missed: float
    """Both are expected packets."""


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
        ones, others = self._marks.values()
        return min(ones[-1].effort.through_us, others[-1].effort.through_us)

    @property
    def has_news(self) -> bool:
        """Whether both ends have reported since the last stretch was taken."""
        ones, others = self._marks.values()
        return len(ones) > 1 and len(others) > 1

    def add(self, end: str, effort: Effort) -> tuple[int, Skip]:
        """Returns when the end's last report ended, and what it is now known to have skipped."""
        marks, interval_us = self._marks[end], self._interval_us
        last = marks[-1]
        from_us, until_us = last.effort.through_us, effort.through_us
        if until_us <= from_us:
            return from_us, _NO_SKIP
        if from_us // interval_us < self._log.since or effort.packets < last.effort.packets:
            self._marks[end] = deque([Mark(effort)])
            return from_us, _NO_SKIP
        # An interval in which the marks began is left out, since what it had by then is unknown.
        first = from_us // interval_us if last.due.attempts else -(-from_us // interval_us)
        (attempts, packets), run = last.due, last.run.plus(self._run(last.effort, effort))
        for each in self._log.of(self._id, first, until_us // interval_us - 1):
            attempts, packets = attempts + each.attempts, packets + each.expected
        was = last.missed
        missed = Skip(
            max(attempts - run.attempts, was.attempts), max(packets - run.packets, was.packets)
        )
        if len(marks) >= _REPORTS_KEPT:
            del marks[1]
        marks.append(Mark(effort, Skip(attempts, packets), run, missed))
        if (more := missed.packets - was.packets) > 1e-9 * packets:
            return from_us, Skip(missed.attempts - was.attempts, more)
        return from_us, _NO_SKIP

    def take(self, until_us: int) -> Stretch | None:
        """What both ends have reported up to that time, and has not been taken before.

        There must be news.
        """
        until_us = min(until_us, self.through_us)
        ones, others = self._marks.values()
        if max(ones[1].effort.through_us, others[1].effort.through_us) > until_us:
            return None
        one, other = _take_span(ones, until_us), _take_span(others, until_us)
        from_us, until_us = min(one.from_us, other.from_us), max(one.until_us, other.until_us)
        served, interval_us = self._during(from_us, until_us), self._interval_us
        is_known = served and from_us // interval_us >= self._log.since
        if not is_known or served[0].agreement.revision != served[-1].agreement.revision:
            return None
        expected = skipped = 0.0
        for each in served:
            expected += each.expected
            for its in each.skipped.values():
                skipped += each.expected * each.work(*its) / each.whole
        runs = one.run - other.missed - skipped, other.run - one.missed - skipped
        if min(runs) <= 1e-6 * expected:
            return None
        parts = min(runs[0] / expected, 1), min(runs[1] / expected, 1)
        yields = one.packets / parts[0], other.packets / parts[1]
        # A demand has the lower count. But where the ends' times differ, what one of them skipped
        # may not show yet, and only its own count is then fair to the path.
        is_in_step = one[:2] == other[:2] and not (from_us % interval_us or until_us % interval_us)
        end = yields.index(min(yields) if is_in_step else max(yields))
        return Stretch(from_us, served, parts[end], (one, other)[end].packets)

    def _during(self, from_us: int, until_us: int) -> list[Served]:
        first, last = from_us // self._interval_us, (until_us - 1) // self._interval_us
        return self._log.of(self._id, max(first, self._log.since), last)

    def _run(self, before: Effort, after: Effort) -> Skip:
        """No end can run more than it was given."""
        if not (served := self._during(before.through_us, after.through_us)):
            return _NO_SKIP
        given, whole, expected = 0, 0, 0.0
        for each in served:
            given += each.attempts
            whole += each.whole
            expected += each.expected
        attempts = max(after.attempts - before.attempts, 0)
        work = served[0].work(attempts, max(after.generation_us - before.generation_us, 0))
        return Skip(min(attempts, given), min(work / whole, 1) * expected)


def _take_span(marks: deque[Mark], until_us: int) -> _Span:
    first = marks[0]
    while len(marks) > 1 and marks[1].effort.through_us <= until_us:
        marks.popleft()
    last = marks[0]
    return _Span(
        first.effort.through_us,
        last.effort.through_us,
        last.effort.packets - first.effort.packets,
        last.run.packets - first.run.packets,
        last.missed.packets - first.missed.packets,
    )
