import signal
import threading
import time

import pytest

from arqond.simulation.sweep.executors import dask_cluster, local_processes
from tests.support.cluster import local_cluster


def test_an_interrupt_ends_busy_workers_with_no_crash_in_the_pools_thread(monkeypatch):
    crashes = []
    monkeypatch.setattr(threading, "excepthook", crashes.append)
    with pytest.raises(KeyboardInterrupt), local_processes(1) as pool:
        for _ in pool.map(time.sleep, [0] + [1000] * 20):
            raise KeyboardInterrupt
    assert crashes == []


def test_an_interrupt_is_held_from_workers_from_their_start_but_not_from_the_caller():
    with local_processes(1) as pool:
        assert list(pool.map(signal.pthread_sigmask, [signal.SIG_BLOCK], [()])) == [{signal.SIGINT}]
        assert signal.SIGINT not in signal.pthread_sigmask(signal.SIG_BLOCK, ())


def test_a_dask_cluster_with_no_worker_is_waited_for_aloud(tmp_path, capsys):
    with (
        local_cluster(tmp_path, workers=0) as cluster,
        dask_cluster(address := cluster.scheduler_address) as executor,
    ):
        assert f"waiting for a worker: the Dask cluster at {address}" in capsys.readouterr().err
        future = executor.submit(abs, -3)
        cluster.scale(1)
        assert future.result() == 3
