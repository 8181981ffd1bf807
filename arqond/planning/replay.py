"""Replays a list of demands through the controller, each held to its expiry."""

from collections.abc import Callable, Sequence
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
    # Starting early lets even interval 0 close, with its calibrations.
    start_us = -(settings.offset + 1) * settings.interval_us
    run = _DryRun(controller := start_all_up(settings, network, start_us))
    run.settle(Instant(start_us, start_us))
    steps = [(each.submit_us, index) for index, each in enumerate(submissions)]
    if schedule_of is not None:
        steps.append(((schedule_of - settings.offset) * settings.interval_us, -1))
    decided: dict[int, Record] = {}
    ids: dict[int, int] = {}
    job = None
    for now_us, index in sorted(steps):
        controller.assume_served(now_us)
        controller.tick(now_us)
        if index >= 0:
            ids[index] = controller.submit(submissions[index].demand, now_us).id
        for event in run.settle(Instant(now_us, now_us)):
            if isinstance(event, DemandChanged) and event.is_decision:
                decided[event.record.id] = event.record
                on_decision()
        if run.last_job and run.last_job.snapshot.interval == schedule_of:
            job = run.last_job
    return Replay([decided[ids[index]] for index in range(len(submissions))], job)
