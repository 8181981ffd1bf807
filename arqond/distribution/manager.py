"""The Schedule Manager: the published schedules, and who has yet to acknowledge them."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Set
from dataclasses import dataclass
from typing import Protocol

from arqond.model.demand import Demand
from arqond.model.jobs import ScheduleResult
from arqond.model.reason import Code, Reason
from arqond.model.runners import Runner, described, node_of, program_of
from arqond.model.task import Task


class _HasDemand(Protocol):
    @property
    def demand(self) -> Demand: ...


@dataclass
class Publication:
    result: ScheduleResult
    runners: Mapping[int, tuple[Runner, ...]]
    """By task, who was sent its attempts."""
    tasks_on: Mapping[Runner, set[int]]
    shared: Set[str]
    """The end nodes on which a program beside the main one has attempts."""
    waiting: set[Runner]
    """Those that have attempts and have not acknowledged."""


class ScheduleManager:
    def __init__(self, live: Mapping[int, _HasDemand]) -> None:
        self._live = live
        self._ended: dict[Runner, dict[int, int]] = {}
        """By runner, the last published interval of each demand that has ended."""
        self.published: dict[int, Publication] = {}
        """The current interval and those to come."""

    def publish(self, result: ScheduleResult, waiting: Iterable[str] | None = None) -> None:
        schedule = result.schedule
        if schedule.interval in self.published:
            raise ValueError(f"interval {schedule.interval} is already published")
        runners, tasks_on = {}, defaultdict(set)
        for task in schedule.tasks:
            known = self._live.get(task.id) or result.agreements.get(task.id)
            runners[task.id] = known.demand.runners(task.path) if known else task.path
            for runner in runners[task.id]:
                tasks_on[runner].add(task.id)
        self.published[schedule.interval] = Publication(
            result,
            runners,
            dict(tasks_on),
            {node_of(runner) for runner in tasks_on if program_of(runner)},
            set(tasks_on if waiting is None else waiting),
        )
        for task in schedule.tasks:
            if not (task.id in self._live or task.is_calibration):
                self.note_ending(task.id)

    def own_tasks(self, component: str, runner: Runner, interval: int) -> Set[int] | None:
        """Those of a published interval that it runs; None if its component has no others."""
        publication = self.published[interval]
        if runner == component and component not in publication.shared:
            return None
        return publication.tasks_on.get(runner, set())

    def acknowledge(self, runner: Runner, interval: int) -> None:
        if publication := self.published.get(interval):
            publication.waiting.discard(runner)

    def expect_again(self, runner: Runner, after_interval: int) -> None:
        """It has lost the schedules that it acknowledged."""
        for interval, publication in self.published.items():
            if interval > after_interval and runner in publication.tasks_on:
                publication.waiting.add(runner)

    def why_unserved(self, task: Task, interval: int) -> Reason | None:
        publication = self.published.get(interval)
        if publication is None or task.id not in publication.runners:
            return Reason(
                Code.INTERVAL_LOST, f"its schedule for interval {interval} was not ready in time"
            )
        if absent := publication.waiting.intersection(publication.runners[task.id]):
            message = (
                f"{described(min(absent))} did not acknowledge the schedule of interval "
                f"{interval} in time"
            )
            return Reason(Code.INTERVAL_LOST, message, component=node_of(min(absent)))
        return None

    def note_ending(self, demand_id: int) -> None:
        for interval, publication in sorted(self.published.items()):
            for runner in publication.runners.get(demand_id, ()):
                self._ended.setdefault(runner, {})[demand_id] = interval

    def ended_on(self, runners: Collection[Runner]) -> list[int]:
        """The demands that have ended, and still have published attempts on any of these."""
        if self._ended.keys().isdisjoint(runners):
            return []
        return sorted({id for runner in runners for id in self._ended.get(runner, ())})

    def served_until(self, current: int, excused: Set[str]) -> int:
        """The first interval after the current one that some component would be without."""
        interval = current + 1
        while (each := self.published.get(interval)) and {*map(node_of, each.waiting)} <= excused:
            interval += 1
        return interval

    def forget_before(self, interval: int) -> None:
        self.published = {k: kept for k, kept in self.published.items() if k >= interval}
        self._ended = {
            runner: kept
            for runner, ended in self._ended.items()
            if (kept := {id: last for id, last in ended.items() if last >= interval})
        }
