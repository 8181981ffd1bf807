"""The job that makes an interval's schedule: minimal phase, bonus phase, and the messages."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from arqond.distribution.split import split
from arqond.model.booking import Booking
from arqond.model.jobs import ScheduleJob, ScheduleResult
from arqond.model.schedule import Schedule, Snapshot
from arqond.model.task import Task, TaskKind
from arqond.protocol.schedule import encode_schedule
from arqond.scheduler.bonus.claims import expected_packets
from arqond.scheduler.bonus.phase import add_bonus
from arqond.scheduler.verifier import Verifier


def minimal_schedule(job: ScheduleJob) -> ScheduleResult:
    schedule = _copy_plan(job.snapshot)
    _verifier(job.snapshot).check(schedule)
    # Paused tasks come last, so the others keep their places for the bonus phase.
    booked = schedule.tasks[: len(job.snapshot.bookings)]
    return ScheduleResult(replace(schedule, tasks=booked), job.turns)


def bonus_schedule(
    job: ScheduleJob, minimal: ScheduleResult, out_of_time: Callable[[], bool]
) -> ScheduleResult:
    """`minimal` with the bonus attempts that there is time to place. It has no parts."""
    if not job.bonus:
        return ScheduleResult(minimal.schedule, job.turns)
    verifier = _verifier(job.snapshot)
    # The verifier knows its own tasks at a glance; copies from another process take far longer.
    given = replace(minimal.schedule, tasks=verifier.tasks)
    # The verifier keeps up with the sweep, so that little is left to do after the cut-off.
    walk = verifier.new_walk()
    follow = partial(verifier.follow, walk)
    result = add_bonus(given, job, out_of_time, follow)
    schedule = minimal.schedule
    if result.schedule.bonus.any():
        verifier.check(schedule := result.schedule, walk)
        if job.snapshot.paused:
            schedule = schedule.only(np.bincount(schedule.task, minlength=len(verifier.tasks)) > 0)
    # After a cut-off there is no time for this. Without it, demands only get more bonus attempts.
    is_wanted = job.outlooks and not result.cut_off
    expected = expected_packets(schedule, job.snapshot) if is_wanted else {}
    return replace(result, schedule=schedule, expected=expected)


def make_schedule(job: ScheduleJob) -> ScheduleResult:
    """Both phases, with no cut-off."""
    return bonus_schedule(job, minimal_schedule(job), lambda: False)


def with_parts(result: ScheduleResult, snapshot: Snapshot) -> ScheduleResult:
    parts = {part.component: encode_schedule(part) for part in split(result.schedule, snapshot)}
    return replace(result, parts=parts)


def warm_up() -> None:
    """Compiles the loops of the schedule, or loads them from the cache."""
    task = Task(1, ("component",), 1, 0, 1, 0, 0, kind=TaskKind.CALIBRATION)
    snapshot = Snapshot(0, 10, (Booking(task, np.zeros(1, np.int64)),), {}, {task.id: "warm-up"})
    job = ScheduleJob(snapshot, bonus=True, max_attempts=10, turns={})
    with_parts(make_schedule(job), snapshot)


def _copy_plan(snapshot: Snapshot) -> Schedule:
    bookings = snapshot.bookings
    columns = [booking.starts_us for booking in bookings]
    # With the task in a start's low bits, one plain sort orders both columns.
    bits = len(bookings).bit_length()
    rows = np.concatenate([np.empty(0, np.int64), *columns]) << bits
    rows |= np.repeat(np.arange(len(bookings)), [len(column) for column in columns])
    rows.sort()
    return Schedule(
        snapshot.interval,
        snapshot.interval_us,
        snapshot.tasks,
        task=(rows & ((1 << bits) - 1)).astype(np.int32),
        start_us=rows >> bits,
        bonus=np.zeros(len(rows), np.bool_),
    )


# Both phases share the checks of one snapshot's agreements.
@lru_cache(maxsize=1)
def _verifier(snapshot: Snapshot) -> Verifier:
    return Verifier(snapshot, snapshot.tasks)
