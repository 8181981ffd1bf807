"""What `arqond plan` finds: a replay's decisions, and the verified schedules that follow."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate

from arqond.demands.record import Record
from arqond.jobs.schedule import make_schedule
from arqond.model.jobs import ScheduleJob
from arqond.model.network import Network, PathModel
from arqond.model.schedule import Schedule, Snapshot
from arqond.model.settings import Settings
from arqond.model.task import Task
from arqond.planning.replay import Submission, replay, schedule_jobs


@dataclass(frozen=True)
class Scheduled:
    """A schedule, with the snapshot that explains its calibrations."""

    schedule: Schedule
    snapshot: Snapshot


@dataclass(frozen=True)
class Forecast:
    decisions: list[Record]
    """In the order given. A demand's session is its name."""
    path_model: PathModel
    scheduled: Scheduled | None = None

    def names(self) -> dict[int, str]:
        return {record.id: record.demand.session for record in self.decisions}


def make_forecast(
    network: Network,
    submissions: Sequence[Submission],
    settings: Settings,
    schedule_of: int | None = None,
    or_busiest: bool = False,
    on_decision: Callable[[], object] = lambda: None,
) -> Forecast:
    replayed = replay(network, submissions, settings, schedule_of, on_decision)
    job = replayed.job
    if job is None and or_busiest:
        interval = busiest_interval(replayed.decisions)
        (job,) = schedule_jobs(network, submissions, settings, range(interval, interval + 1))
    return Forecast(replayed.decisions, network.path_model, _scheduled(job) if job else None)


def make_schedules(
    network: Network, submissions: Sequence[Submission], settings: Settings, intervals: range
) -> Iterator[Scheduled]:
    """Each is made as it is asked for, and is the same as if it alone were wanted."""
    return map(_scheduled, schedule_jobs(network, submissions, settings, intervals))


def busiest_interval(decisions: Iterable[Record]) -> int:
    """The first interval with the most reserved time, summed over the components.

    Where no demand reserves any, it is the first with the most demands.
    """
    agreed = [record.agreement.task for record in decisions if record.agreement]
    tasks = [task for task in agreed if task.allocation] or agreed
    change_us: Counter[int] = Counter({0: 0})
    for task in tasks:
        for first, last in task.held:
            change_us[first] += _weight(task)
            change_us[last + 1] -= _weight(task)
    intervals = sorted(change_us)
    reserved_us = list(accumulate(change_us[interval] for interval in intervals))
    busiest = intervals[reserved_us.index(max(reserved_us))]
    # A task keeps its room through calibration and maintenance, which would make a dull chart.
    holding = (task for task in tasks if any(a <= busiest <= b for a, b in task.held))
    largest = max(holding, key=_weight, default=None)
    return (largest.next_served(busiest) if largest else None) or busiest


def _weight(task: Task) -> int:
    return task.busy_us * len(task.path) or 1


def _scheduled(job: ScheduleJob) -> Scheduled:
    return Scheduled(make_schedule(job).schedule, job.snapshot)
