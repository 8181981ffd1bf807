"""Where runs are made: in local processes, or on a Dask cluster."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from importlib import import_module
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from arqond.simulation.sweep.extras import SimulationError, require
from arqond.simulation.sweep.results import code_digest

_CONNECT_S = 10

_Result = TypeVar("_Result")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Pool(ProcessPoolExecutor):
    def map(
        self, fn: Callable[..., _Result], *iterables: Iterable[Any], **_: object
    ) -> Iterator[_Result]:
        """Cancels nothing when it is abandoned.

        A pool that loses a worker fails every call in its queue, and crashes on a cancelled one.
        """
        # Workers inherit the mask, so Ctrl-C cannot reach one that is still starting.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            futures = deque(self.submit(fn, *each) for each in zip(*iterables, strict=False))
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        return (futures.popleft().result() for _ in range(len(futures)))


@contextmanager
def local_processes(workers: int) -> Iterator[Executor]:
    """Workers start when they are needed, and end at once with this context or this process."""
    context = multiprocessing.get_context("spawn")
    lifeline, holder = context.Pipe(duplex=False)
    pool = _Pool(workers, context, initializer=_hang_on, initargs=(lifeline,))
    try:
        yield pool
    except BrokenExecutor:
        raise SimulationError("a worker was killed; if memory ran out, use fewer") from None
    else:
        pool.shutdown(cancel_futures=True)
    finally:
        holder.close()
        pool.shutdown()
        lifeline.close()


def _hang_on(lifeline: Connection) -> None:
    def end_when_cut() -> None:
        lifeline.poll(None)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_when_cut, daemon=True).start()


@contextmanager
def dask_cluster(address: str, connect_s: float = _CONNECT_S) -> Iterator[Executor]:
    require("distributed", "dask", "a Dask cluster")
    # By name, since Dask's client has no annotations to check against.
    distributed = import_module("distributed")
    try:
        client = distributed.Client(address, timeout=connect_s, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SimulationError(f"no Dask scheduler answers at {address}: {error}") from None
    digest, digest_module = code_digest(), code_digest.__module__

    # Nested functions are sent as code, so these two also run on a worker that has no arqond.
    def check(dask_worker: Any) -> None:
        with suppress(ImportError):
            if import_module(digest_module).code_digest() == digest:
                return
        raise ImportError(
            f"the worker {dask_worker.address} does not have this version of arqond; install it"
        )

    def check_and_call(pickled: bytes) -> Any:
        """A worker can join at any time, so each call checks the one that it is given to."""
        check(distributed.get_worker())
        return pickle.loads(pickled)()

    class Checked(Executor):
        def submit(self, fn: Callable[..., _Result], /, *args: Any, **kwargs: Any) -> Any:
            return unchecked.submit(check_and_call, pickle.dumps(partial(fn, *args, **kwargs)))

    with client:
        unchecked = client.get_executor(pure=False)
        try:
            if not client.run(check):
                note = f"waiting for a worker: the Dask cluster at {address} has none"
                print(note, file=sys.stderr)
            yield Checked()
        except (distributed.KilledWorker, CancelledError, ImportError) as error:
            raise SimulationError(f"the Dask cluster failed: {error}") from None
