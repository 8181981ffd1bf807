"""The Schedule Manager: the published schedules, and who has yet to acknowledge them."""

from collections import defaultdict
from collections.abc import Collection, Container, Iterable, Mapping, Set
from dataclasses import dataclass

from arqond.model.jobs import ScheduleResult
from arqond.model.reason import Code, Reason
from arqond.model.task import Task


@dataclass
class Publication:
    result: ScheduleResult
    tasks: Mapping[int, Task]
    tasks_on: Mapping[str, set[int]]
    waiting: set[str]
    """The components that have attempts and have not acknowledged."""


class ScheduleManager:
    def __init__(self, live: Container[int]) -> None:
        self._live = live
        self._ended: dict[str, dict[int, int]] = {}
        """By component, the last published interval of each demand that has ended."""
        self.published: dict[int, Publication] = {}
        """The current interval and those to come."""

    def publish(self, result: ScheduleResult, waiting: Iterable[str] | None = None) -> None:
        schedule = result.schedule
        if schedule.interval in self.published:
            raise ValueError(f"interval {schedule.interval} is already published")
        tasks_on = defaultdict(set)
        for task in schedule.tasks:
            for component in task.path:
                tasks_on[component].add(task.id)
        self.published[schedule.interval] = Publication(
            result,
            {task.id: task for task in schedule.tasks},
            dict(tasks_on),
            set(tasks_on if waiting is None else waiting),
        )
        for task in schedule.tasks:
            if not (task.id in self._live or task.is_calibration):
                self.note_ending(task.id)

    def acknowledge(self, component: str, interval: int) -> None:
        if publication := self.published.get(interval):
            publication.waiting.discard(component)

    def expect_again(self, component: str, after_interval: int) -> None:
        """The component has lost the schedules that it acknowledged."""
        for interval, publication in self.published.items():
            if interval > after_interval and component in publication.tasks_on:
                publication.waiting.add(component)

    def why_unserved(self, task: Task, interval: int) -> Reason | None:
        publication = self.published.get(interval)
        if publication is None or task.id not in publication.tasks:
            return Reason(Code.INTERVAL_LOST, f"interval {interval} had no schedule for it in time")
        if absent := publication.waiting.intersection(task.path):
            message = f"{min(absent)} did not acknowledge interval {interval} in time"
            return Reason(Code.INTERVAL_LOST, message, component=min(absent))
        return None

    def note_ending(self, demand_id: int) -> None:
        for interval, publication in sorted(self.published.items()):
            if task := publication.tasks.get(demand_id):
                for component in task.path:
                    self._ended.setdefault(component, {})[demand_id] = interval

    def ended_on(self, components: Collection[str]) -> list[int]:
        """The demands that have ended, and still have published attempts on any of these."""
        if self._ended.keys().isdisjoint(components):
            return []
        return sorted({id for component in components for id in self._ended.get(component, ())})

    def served_until(self, current: int, excused: Set[str]) -> int:
        """The first interval after the current one that some component would be without."""
        interval = current + 1
        while interval in self.published and self.published[interval].waiting <= excused:
            interval += 1
        return interval

    def forget_before(self, interval: int) -> None:
        self.published = {k: kept for k, kept in self.published.items() if k >= interval}
        self._ended = {
            component: kept
            for component, ended in self._ended.items()
            if (kept := {id: last for id, last in ended.items() if last >= interval})
        }
