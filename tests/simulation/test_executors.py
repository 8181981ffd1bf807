import signal
import subprocess
import sys
import threading
import time
from contextlib import ExitStack

import pytest

from arqond.simulation.sweep.executors import dask_cluster, local_processes, usable_cores
from arqond.simulation.sweep.extras import SimulationError
from tests.support.cluster import local_cluster
from tests.support.patience import PROCESS_S, patient

pytestmark = patient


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
        dask_cluster(address := cluster.scheduler_address, PROCESS_S) as executor,
    ):
        assert f"waiting for a worker: the Dask cluster at {address}" in capsys.readouterr().err
        future = executor.submit(abs, -3)
        cluster.scale(1)
        assert future.result() == 3


@pytest.mark.parametrize("digest", [None, "def code_digest(): return 'another'"])
def test_a_dask_worker_that_joins_late_is_checked_too(tmp_path, digest):
    """Its arqond lacks the module that a call needs, or has other code in it."""
    (tmp_path / "arqond/simulation/sweep").mkdir(parents=True)
    (tmp_path / "arqond/__init__.py").touch()
    if digest:
        (tmp_path / "arqond/simulation/sweep/results.py").write_text(digest)
    with local_cluster(tmp_path, workers=0) as cluster, ExitStack() as stack:
        address = cluster.scheduler_address
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address]
        options = ["--host", "127.0.0.1", "--no-nanny", "--no-dashboard"]
        options += ["--dashboard-address", "127.0.0.1:0", "--local-directory", tmp_path]
        refusal = pytest.raises(SimulationError, match=r"worker tcp://\S+ does not have this vers")
        with refusal, dask_cluster(address, PROCESS_S) as executor:
            future = executor.submit(usable_cores)
            worker = stack.enter_context(subprocess.Popen([*command, *options], cwd=tmp_path))
            stack.callback(worker.kill)
            future.result()
        with (
            pytest.raises(SimulationError, match="does not have this"),
            dask_cluster(address, PROCESS_S),
        ):
            pass
