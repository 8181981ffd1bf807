"""Gets one interval's schedule from its worker in time, whatever becomes of the worker."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import anyio

from arqond.daemon import clock
from arqond.daemon.workers.messages import ScheduleReply, ScheduleRequest
from arqond.daemon.workers.process import Process, WorkerLost
from arqond.daemon.workers.worker import Worker
from arqond.model.jobs import ScheduleJob, ScheduleResult
from arqond.model.time import SECOND_US, to_seconds

TRIES = 10
"""Each is with a new worker. Only a fault that every worker meets should cost the interval."""
PATIENCE_US = 60 * SECOND_US
"""However long the intervals, a worker that computes this long past its time is stuck."""


async def make_schedule(
    worker: Worker[Process],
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
    # The worker is judged by what a job has when it starts on time. The daemon may be late.
    minimal_cpu_s = to_seconds(min(offset * interval_us, PATIENCE_US))
    overtime_us = min((begins_us - cut_off_us) // 2, interval_us, PATIENCE_US)
    bonus_cpu_s = to_seconds(round(bonus_cutoff * interval_us) + overtime_us)
    minimal = None
    for _ in range(TRIES):
        if minimal or (left_us := begins_us - clock.now().steady_us) <= 0:
            break
        with suppress(WorkerLost), anyio.move_on_after(to_seconds(left_us)) as wait:
            async with worker.held() as process:
                request = ScheduleRequest(job, cut_off_us)
                minimal = await process.ask(request, ScheduleReply, minimal_cpu_s)
                if not job.bonus:
                    return minimal
                keep_draft(minimal.result)
                now_us = clock.now().steady_us
                due_us = max(cut_off_us, now_us)
                # Half of what is left is kept for storing and distributing.
                give_up_us = due_us + min((begins_us - due_us) // 2, overtime_us)
                wait.deadline = anyio.current_time() + to_seconds(give_up_us - now_us)
                full = await process.receive(ScheduleReply, bonus_cpu_s)
                return replace(full, seconds=minimal.seconds | full.seconds)
    return minimal and replace(minimal, result=replace(minimal.result, cut_off=True))
