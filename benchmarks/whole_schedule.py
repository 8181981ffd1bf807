"""A whole schedule: minimal phase, bonus phase, verifier, and each component's message.

`whole` takes the workload's interval with the most active tasks, and divides the time by the sum of
the attempts' path lengths.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from arqond.files.demands import read_demands
from arqond.files.network import read_network
from arqond.jobs.schedule import make_schedule, with_parts
from arqond.model.jobs import ScheduleJob
from arqond.model.schedule import Schedule
from arqond.model.settings import PolicyName, Settings
from arqond.planning.replay import replay
from benchmarks.inputs import INTERVAL_US
from benchmarks.report import Row, duration, timed


def whole_schedule(job: ScheduleJob, runs: int) -> tuple[float, Schedule]:
    def compute(job: ScheduleJob) -> Schedule:
        result = make_schedule(job)
        return with_parts(result, job.snapshot).schedule

    # A new snapshot each run, or the verifier would remember the last one.
    return timed(lambda: replace(job, snapshot=replace(job.snapshot)), compute, runs)


def busiest_job(workload: Path, policy: PolicyName) -> ScheduleJob:
    """The job of the interval that has the most active tasks."""
    network = read_network(workload.with_suffix(".toml"))
    demands = read_demands(workload.with_suffix(".csv"))
    settings = Settings(INTERVAL_US, policy=policy, counter_offers=False)
    covered = [
        interval
        for record in replay(network, demands, settings).decisions
        if record.agreement and (task := record.agreement.task)
        for interval in range(task.first_interval, task.last_interval + 1)
    ]
    job = replay(network, demands, settings, int(np.bincount(covered).argmax())).job
    assert job is not None
    return job


def workload_schedule(workload: Path) -> Iterator[Row]:
    for policy in PolicyName:
        seconds, schedule = whole_schedule(busiest_job(workload, policy), runs=21)
        bookings = np.array([len(task.path) for task in schedule.tasks])[schedule.task].sum()
        yield Row(
            f"a whole schedule of `{workload.name}`, `{policy}`",
            f"{seconds * 1e6 / bookings:.2g} µs per attempt and component: "
            f"{len(schedule.tasks)} tasks, {len(schedule):,} attempts, {duration(seconds)}",
            "1 µs",
            bool(seconds * 1e6 < bookings),
        )
