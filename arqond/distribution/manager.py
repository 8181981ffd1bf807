"""The Schedule Manager: the published schedules, and who has yet to acknowledge them."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Set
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
    def __init__(self) -> None:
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

    def demands_on(self, components: Iterable[str]) -> set[int]:
        return {
            id
            for component in components
            for publication in self.published.values()
            for id in publication.tasks_on.get(component, ())
            if not publication.tasks[id].is_calibration
        }

    def served_until(self, current: int, excused: Set[str]) -> int:
        """The first interval after the current one that some component would be without."""
        interval = current + 1
        while interval in self.published and self.published[interval].waiting <= excused:
            interval += 1
        return interval

    def forget_before(self, interval: int) -> None:
        self.published = {k: kept for k, kept in self.published.items() if k >= interval}
