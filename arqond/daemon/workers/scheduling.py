"""Gets one interval's schedule from its worker in time, whatever becomes of the worker."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from arqond.daemon import clock
from arqond.daemon.workers.messages import ScheduleReply, ScheduleRequest
from arqond.daemon.workers.worker import Worker, WorkerLost
from arqond.model.jobs import ScheduleJob, ScheduleResult
from arqond.model.time import SECOND_US, to_seconds

TRIES = 10
"""Each is with a new worker. Only a fault that every worker meets should cost the interval."""
PATIENCE_US = 60 * SECOND_US
"""However long the intervals, a worker that is silent this long past its time is stuck."""


async def make_schedule(
    worker: Worker,
    job: ScheduleJob,
    offset: int,
    bonus_cutoff: float,
    keep_draft: Callable[[ScheduleResult], None],
) -> ScheduleReply | None:
    interval_us = job.snapshot.interval_us
    now = clock.now()
    # Deadlines are moved to the steady clock, so that a step of the wall clock cannot stretch them.
    begins_us = job.snapshot.interval * interval_us - now.wall_us + now.steady_us
    cut_off_us = begins_us - round((offset - bonus_cutoff) * interval_us)
    for _ in range(TRIES):
        if (left_us := begins_us - clock.now().steady_us) <= 0:
            break
        try:
            timeout_s = to_seconds(min(left_us, PATIENCE_US))
            minimal = await worker.ask(ScheduleRequest(job, cut_off_us), ScheduleReply, timeout_s)
        except WorkerLost:
            continue
        if not job.bonus:
            return minimal
        keep_draft(minimal.result)
        now_us = clock.now().steady_us
        due_us = max(cut_off_us, now_us)
        # Half of what is left is kept for storing and distributing.
        give_up_us = due_us + min((begins_us - due_us) // 2, interval_us, PATIENCE_US)
        with suppress(WorkerLost):
            full = await worker.receive(ScheduleReply, to_seconds(give_up_us - now_us))
            return replace(full, seconds=minimal.seconds | full.seconds)
        return replace(minimal, result=replace(minimal.result, cut_off=True))
    return None
