"""What `arqond plan` finds: a replay's decisions, and one interval's verified schedule."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate

from arqond.demands.record import Record
from arqond.jobs.schedule import make_schedule
from arqond.model.network import Network
from arqond.model.schedule import Schedule
from arqond.model.settings import Settings
from arqond.planning.replay import Submission, replay


@dataclass(frozen=True)
class Forecast:
    decisions: list[Record]
    """In the order given. A demand's session is its name."""
    schedule: Schedule | None = None
    calibrations: Mapping[int, str] = field(default_factory=dict)
    """The name of each calibration in the schedule, by its task's id."""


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
        closes_us = (interval - settings.offset) * settings.interval_us
        in_time = [each for each in submissions if each.submit_us < closes_us]
        job = replay(network, in_time, settings, interval).job
    if job is None:
        return Forecast(replayed.decisions)
    schedule = make_schedule(job).schedule
    return Forecast(replayed.decisions, schedule, job.snapshot.calibrations)


def busiest_interval(decisions: Iterable[Record]) -> int:
    """The first interval with the most reserved time, summed over the components."""
    change_us: Counter[int] = Counter({0: 0})
    for task in (record.agreement.task for record in decisions if record.agreement):
        change_us[task.first_interval] += task.busy_us * len(task.path)
        change_us[task.last_interval + 1] -= task.busy_us * len(task.path)
    intervals = sorted(change_us)
    reserved_us = list(accumulate(change_us[interval] for interval in intervals))
    return intervals[reserved_us.index(max(reserved_us))]
