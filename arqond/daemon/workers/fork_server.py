"""A process that compiles the scheduler once, and then forks a warm worker whenever it is asked.

So a worker that dies or overruns is replaced in milliseconds. Each process here is killed when its
lifeline to the daemon closes.
"""

import gc
import os
import signal
import socket
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from multiprocessing.connection import Connection

from arqond.daemon.store.rows import pack_schedule, unpack_schedule
from arqond.daemon.workers.lifeline import kill_when_closed
from arqond.daemon.workers.messages import ScheduleReply, ScheduleRequest, SplitRequest
from arqond.jobs import admission, schedule
from arqond.model.jobs import AdmissionJob, ScheduleResult


def main(control_fd: int) -> None:
    # So that a worker that ends is reaped at once.
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    admission.warm_up()
    schedule.warm_up()
    gc.freeze()
    with socket.socket(fileno=control_fd) as control, suppress(ConnectionError):
        while descriptors := socket.recv_fds(control, 1, 2)[1]:
            connection, lifeline = descriptors
            if os.fork() == 0:
                control.close()
                kill_when_closed(lifeline, os.getpid())
                _work(Connection(connection))
                return
            os.close(connection)
            os.close(lifeline)


def _work(daemon: "Connection[object, object]") -> None:
    admitter = admission.Admitter()
    with suppress(EOFError, ConnectionError):
        daemon.send(os.getpid())
        while True:
            match daemon.recv():
                case AdmissionJob() as job:
                    daemon.send(admitter.run(job))
                case ScheduleRequest() as request:
                    for reply in _make(request):
                        daemon.send(reply)
                case SplitRequest(packed):
                    whole, snapshot = unpack_schedule(packed)
                    result = ScheduleResult(whole, {}, agreements=snapshot.agreements)
                    daemon.send(schedule.with_parts(result, snapshot))


def _make(request: ScheduleRequest) -> Iterator[ScheduleReply]:
    job = request.job

    def reply(result: ScheduleResult, phase: str, started: float) -> ScheduleReply:
        made = time.perf_counter()
        packed = pack_schedule(result.schedule, job.snapshot)
        result = replace(schedule.with_parts(result, job.snapshot), packed=packed)
        return ScheduleReply(result, {phase: made - started, "encode": time.perf_counter() - made})

    def out_of_time() -> bool:
        return time.monotonic_ns() // 1000 >= request.cut_off_us

    started = time.perf_counter()
    minimal = schedule.minimal_schedule(job)
    yield reply(minimal, "minimal", started)
    if job.bonus:
        started = time.perf_counter()
        yield reply(schedule.bonus_schedule(job, minimal, out_of_time), "bonus", started)


if __name__ == "__main__":
    main(int(sys.argv[1]))
