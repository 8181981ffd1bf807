"""What each demand was given in the latest intervals."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from arqond.controller.state import State
from arqond.demands.yields.curve import UNLIMITED
from arqond.model.jobs import ScheduleResult
from arqond.model.task import Agreement

INTERVALS_KEPT = 32
"""A report that reaches further back is no evidence."""


class Served(NamedTuple):
    """One demand's attempts in one interval."""

    agreement: Agreement
    attempts: int
    generation_us: int
    expected: float
    """Packets, after the rate margin."""
    doubt: float
    """How far the true mean may be from that."""
    most: float
    whole: int
    """All its `work`."""
    skipped: dict[str, tuple[int, int]]
    """The attempts and generation time that each component has said it skipped."""

    def work(self, attempts: int, generation_us: int) -> int:
        """A single attempt may stop at its packet, so only a stream is measured by its time."""
        return generation_us if self.agreement.demand.stream else attempts


class ServedLog:
    def __init__(self, state: State) -> None:
        self._state = state
        self._intervals: dict[int, Mapping[int, Served]] = {}
        self.since = state.audited
        """The first interval that is known."""
        self.in_interval(self.since)

    def in_interval(self, interval: int) -> Mapping[int, Served]:
        if interval not in self._intervals:
            if not (publication := self._state.schedules.published.get(interval)):
                return {}
            self._intervals[interval] = dict(_served(publication.result))
        return self._intervals[interval]

    def of(self, demand_id: int, first: int, last: int) -> list[Served]:
        found = []
        for interval in range(first, last + 1):
            if each := self.in_interval(interval).get(demand_id):
                found.append(each)
        return found

    def move_on(self, current: int) -> None:
        self.since = max(self.since, current - INTERVALS_KEPT)
        self._intervals = {k: each for k, each in self._intervals.items() if k >= self.since}


def _served(result: ScheduleResult) -> Iterator[tuple[int, Served]]:
    schedule = result.schedule
    for task, (attempts, its_us) in zip(schedule.tasks, schedule.totals(), strict=True):
        if not (attempts and (agreement := result.agreements.get(task.id))):
            continue
        demand, route = agreement.demand, agreement.route
        generation_us = its_us - attempts * route.setup_us
        expected, doubt, most = agreement.expected_packets(attempts, its_us), 0, float(attempts)
        if demand.stream:
            most += generation_us / demand.minsep_us if demand.minsep_us else UNLIMITED * expected
            if demand.pairs > 1 or demand.minsep_us or route.chain:
                # What an attempt's two ends add or cost depends on its length, by up to a packet.
                doubt = attempts - task.allocation * task.covers(schedule.interval)
        if expected > 0:
            whole = generation_us if demand.stream else attempts
            counts = attempts, generation_us, expected, doubt, most, whole
            yield task.id, Served(agreement, *counts, {})
