"""Replays a list of demands through the controller, each held to its expiry."""

import heapq
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

from arqond.controller.events import DemandChanged
from arqond.demands.record import Record
from arqond.model.demand import Demand
from arqond.model.jobs import ScheduleJob
from arqond.model.network import Network
from arqond.model.settings import Settings
from arqond.model.time import Instant
from arqond.simulation.inline import Inline, start_all_up

_CLOSE = -1
"""In place of a submission's index. An interval closes before any submission of that moment."""


class Submission(Protocol):
    @property
    def submit_us(self) -> int: ...

    @property
    def demand(self) -> Demand: ...


@dataclass(frozen=True)
class Replay:
    decisions: list[Record]
    """Each demand as it stood when it was decided, in the order given."""
    job: ScheduleJob | None
    """The job for the interval that was asked for."""


class _DryRun(Inline):
    """It makes no schedule, so that idle time costs nothing."""

    last_job: ScheduleJob | None = None

    def schedule(self, job: ScheduleJob, now_us: int) -> None:
        self.last_job = job


def replay(
    network: Network,
    submissions: Sequence[Submission],
    settings: Settings,
    schedule_of: int | None = None,
    on_decision: Callable[[], object] = lambda: None,
) -> Replay:
    """Admission is immediate."""
    intervals = range(0) if schedule_of is None else range(schedule_of, schedule_of + 1)
    decided: dict[int, Record] = {}
    job = None
    for found in _steps(network, submissions, settings, intervals):
        if isinstance(found, ScheduleJob):
            job = found
        else:
            index, record = found
            decided[index] = record
            on_decision()
    return Replay([decided[index] for index in range(len(submissions))], job)


def schedule_jobs(
    network: Network, submissions: Sequence[Submission], settings: Settings, intervals: range
) -> Iterator[ScheduleJob]:
    """One at a time, from a replay of their own that stops at the last of them."""
    for found in _steps(network, submissions, settings, intervals):
        if isinstance(found, ScheduleJob):
            yield found
            if found.snapshot.interval == intervals[-1]:
                return


def _steps(
    network: Network, submissions: Sequence[Submission], settings: Settings, intervals: range
) -> Iterator[tuple[int, Record] | ScheduleJob]:
    """Each decision with its submission's index, and each interval's job, in order of time."""
    # Starting early lets even interval 0 close, with its calibrations.
    start_us = -(settings.offset + 1) * settings.interval_us
    run = _DryRun(controller := start_all_up(settings, network, start_us))
    run.settle(Instant(start_us, start_us))
    arrivals = sorted((each.submit_us, index) for index, each in enumerate(submissions))
    closes = (((each - settings.offset) * settings.interval_us, _CLOSE) for each in intervals)
    indices: dict[int, int] = {}
    for now_us, index in heapq.merge(arrivals, closes):
        controller.assume_served(now_us)
        controller.tick(now_us)
        if index != _CLOSE:
            indices[controller.submit(submissions[index].demand, now_us).id] = index
        for event in run.settle(Instant(now_us, now_us)):
            if isinstance(event, DemandChanged) and event.is_decision:
                yield indices[event.record.id], event.record
        if index == _CLOSE:
            assert run.last_job
            yield run.last_job
