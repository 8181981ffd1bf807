"""A process that compiles the scheduler once, and then forks a warm worker whenever it is asked.

So a worker that is lost is replaced in milliseconds. Each process here is killed when its
lifeline to the daemon closes.
"""

import errno
import gc
import os
import pickle
import signal
import socket
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from arqond.daemon.store.rows import pack_schedule, unpack_schedule
from arqond.daemon.workers.lifeline import kill_when_closed
from arqond.daemon.workers.messages import (
    HEADER,
    ScheduleReply,
    ScheduleRequest,
    SplitRequest,
    framed,
)
from arqond.jobs import admission, schedule
from arqond.model.jobs import AdmissionJob, ScheduleResult


def main(control_fd: int) -> None:
    # So that a worker that ends is reaped at once.
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    admission.warm_up()
    schedule.warm_up()
    gc.freeze()
    with socket.socket(fileno=control_fd) as control, suppress(ConnectionError):
        while True:
            control.sendall(HEADER.pack(0))
            request, descriptors, flags, _ = socket.recv_fds(control, HEADER.size, 2)
            if not request:
                return
            if flags & socket.MSG_CTRUNC:
                control.sendall(framed(-errno.EMFILE))
            elif descriptors:
                control.sendall(framed(_fork(control, *descriptors)))
            for descriptor in descriptors:
                os.close(descriptor)


def _fork(control: socket.socket, connection: int, lifeline: int) -> int:
    """The worker's pid, or the negative of an errno."""
    try:
        pid = os.fork()
    except OSError as error:
        return -(error.errno or errno.ENOMEM)
    if pid == 0:
        control.close()
        _work(socket.socket(fileno=connection))
        sys.exit()
    # One that has died already is missed by the daemon.
    with suppress(ProcessLookupError):
        kill_when_closed(lifeline, pid)
    return pid


def _work(daemon: socket.socket) -> None:
    admitter = admission.Admitter()
    with daemon, daemon.makefile("rb") as requests, suppress(ConnectionError):
        while True:
            daemon.sendall(HEADER.pack(0))
            if len(header := requests.read(HEADER.size)) < HEADER.size:
                return
            if body := requests.read(*HEADER.unpack(header)):
                for answer in _answers(pickle.loads(body), admitter):
                    daemon.sendall(framed(answer))


def _answers(request: object, admitter: admission.Admitter) -> Iterator[object]:
    match request:
        case AdmissionJob():
            yield admitter.run(request)
        case ScheduleRequest():
            yield from _make(request)
        case SplitRequest(packed):
            whole, snapshot = unpack_schedule(packed)
            result = ScheduleResult(whole, {}, agreements=snapshot.agreements)
            yield schedule.with_parts(result, snapshot)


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
