"""Replays a list of demands through the controller, each held to its expiry."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from arqond.controller import Controller
from arqond.controller.events import DemandChanged, IntervalClosed
from arqond.demands.record import Record
from arqond.jobs.admission import Admitter
from arqond.model.demand import Demand
from arqond.model.jobs import ScheduleJob
from arqond.model.network import Network
from arqond.model.settings import Settings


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


def start_all_up(settings: Settings, network: Network, now_us: int = 0) -> Controller:
    controller = Controller(settings, network, now_us)
    for component in network.components():
        controller.plant.set_fault(component, None, now_us)
    return controller


def admit_waiting(controller: Controller, admitter: Admitter, now_us: int) -> None:
    while job := controller.admissions.next_job(now_us):
        controller.admissions.finish(admitter.run(job), now_us)


def replay(
    network: Network,
    submissions: Sequence[Submission],
    settings: Settings,
    schedule_of: int | None = None,
    on_decision: Callable[[], object] = lambda: None,
) -> Replay:
    """Admission is immediate. No schedule is made, so idle time costs nothing."""
    # Starting early lets even interval 0 close, with its calibrations.
    start_us = -(settings.offset + 1) * settings.interval_us
    controller, admitter = start_all_up(settings, network, start_us), Admitter()
    admit_waiting(controller, admitter, start_us)
    steps = [(each.submit_us, index) for index, each in enumerate(submissions)]
    if schedule_of is not None:
        steps.append(((schedule_of - settings.offset) * settings.interval_us, -1))
    decided: dict[int, Record] = {}
    ids: dict[int, int] = {}
    job = None
    for now_us, index in sorted(steps):
        controller.intervals.assume_served(now_us)
        controller.tick(now_us)
        if index >= 0:
            ids[index] = controller.demands.submit(submissions[index].demand, now_us).id
            admit_waiting(controller, admitter, now_us)
        for event in controller.take_events():
            if isinstance(event, DemandChanged) and event.is_decision:
                decided[event.record.id] = event.record
                on_decision()
            elif isinstance(event, IntervalClosed) and event.job.snapshot.interval == schedule_of:
                job = event.job
    return Replay([decided[ids[index]] for index in range(len(submissions))], job)
