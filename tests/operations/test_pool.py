"""One pool of real processes, which meets every fault in turn and must come through them all."""

import errno
import os
import resource
import signal
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from dataclasses import replace

import anyio
import pytest
from anyio.from_thread import start_blocking_portal
from structlog.testing import capture_logs

from arqond.daemon.workers import pool as pool_module
from arqond.daemon.workers.messages import ScheduleReply, ScheduleRequest
from arqond.daemon.workers.pool import WorkerPool
from arqond.daemon.workers.process import WorkerLost
from arqond.daemon.workers.vitals import ASLEEP_S
from arqond.model.demand import Demand, Status
from arqond.model.jobs import AdmissionJob, PlanSetup, Proposal, ScheduleJob
from arqond.model.network import Kind, Partition, Route
from arqond.model.schedule import Snapshot
from arqond.model.settings import Settings
from arqond.model.time import SECOND_US
from tests.operations.processes import HOLD_THE_FORK_SERVER, state
from tests.support.daemon import wait_for
from tests.support.patience import PROCESS_S, patient

pytestmark = patient

NO_MEMORY_TO_FORK = """
def refuse(event, _):
    if event == "os.fork" and os.path.exists(__file__ + ".no-memory"):
        raise OSError(12, "Cannot allocate memory")
sys.addaudithook(refuse)
"""
FAULTS = {
    "it died": "os.kill(os.getpid(), signal.SIGKILL)",
    "it was stopped": "os.kill(os.getpid(), signal.SIGSTOP)",
    "it hung": "signal.pause()",
    "it overran": "while True: pass",
}
SIGNALS = {"it died": signal.SIGKILL, "it was stopped": signal.SIGSTOP}


class Runs:
    """Arrives in a worker as an empty dictionary, once it has run this code there."""

    def __init__(self, code):
        self._code = f"import os, signal\n{code}"

    def __reduce__(self):
        return eval, (f"exec({self._code!r}) or {{}}", {})


def admission(code=""):
    setup = PlanSetup(
        Settings(SECOND_US), Partition({"egi": Kind.EGI}, {"egi": "egi"}, frozenset())
    )
    demand = Demand("a", "b", 1, SECOND_US, 0.5, 0, 5, 11 * SECOND_US)
    route = Route(("a", "egi", "b"), 100.0, 1.0, 1000)
    return AdmissionJob(setup, Runs(code), Proposal(1, 0, demand, (route,), 5, 1e-5, 1, 10))


def schedule(code=""):
    interval = time.time_ns() // 1000 // (3600 * SECOND_US) + 2
    return ScheduleJob(Snapshot(interval, 3600 * SECOND_US, (), {}, {}), True, 100, Runs(code))


def works_until(file):
    return f"while not os.path.exists({str(file)!r}): pass"


class Bench:
    def __init__(self, pool, portal, site):
        self.pool, self.portal, self._site = pool, portal, site
        self.workers = {worker.role: worker for worker in pool.workers}

    def flag(self, name):
        return self._site / f"sitecustomize.py.{name}"

    def pids(self):
        def if_all_are_there():
            processes = {role: each.process for role, each in self.workers.items()}
            return all(processes.values()) and {role: p.pid for role, p in processes.items()}

        return wait_for(lambda: self.portal.call(if_all_are_there), PROCESS_S)

    def admit(self, job):
        return self.portal.call(self.pool.admit, job).status

    def schedule(self, job):
        return self.portal.call(self.pool.schedule, job, 2, 0.5, [].append)

    @contextmanager
    def losing(self, **causes):
        """Just these are logged, counted, killed and replaced."""
        pids, before = self.pids(), {role: each.losses for role, each in self.workers.items()}
        after = {role: count + (role in causes) for role, count in before.items()}
        with capture_logs() as self.logs:
            yield pids
            wait_for(lambda: all(self.workers[role].losses > before[role] for role in causes))
            assert not {pids[role] for role in causes} & set(self.pids().values())
        lost = [line for line in self.logs if line["event"] == "worker lost"]
        assert {line["role"]: (line["pid"], line["cause"]) for line in lost} == {
            role: (pids[role], cause) for role, cause in causes.items()
        }
        assert {role: each.losses for role, each in self.workers.items()} == after
        wait_for(lambda: all(state(pids[role]) == "Z" for role in causes))
        assert self.pool.why_unready is None


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    site = tmp_path_factory.mktemp("site")
    (site / "sitecustomize.py").write_text(HOLD_THE_FORK_SERVER + NO_MEMORY_TO_FORK)
    (site / "sitecustomize.py.released").touch()
    with pytest.MonkeyPatch.context() as patch, start_blocking_portal() as portal:
        patch.setenv("PYTHONPATH", str(site), prepend=os.pathsep)
        patch.setattr("arqond.daemon.workers.worker.PING_EVERY_US", 50_000)
        with closing(portal.call(WorkerPool)) as pool:
            portal.call(pool.start)
            portal.start_task_soon(pool.watch)
            try:
                yield Bench(pool, portal, site)
            finally:
                portal.call(portal.stop, True)


@pytest.mark.parametrize("cause", SIGNALS)
@pytest.mark.parametrize("role", ["admission", "schedule", "schedule_spare"])
def test_an_idle_process_is_replaced_before_it_is_needed(bench, role, cause):
    with bench.losing(**{role: cause}) as pids:
        os.kill(pids[role], SIGNALS[cause])


def test_a_job_that_needs_the_lost_calendar_is_handed_back_and_costs_no_second_worker(bench):
    assert bench.admit(admission()) is Status.ACCEPTED
    with bench.losing(admission="it died") as pids:
        os.kill(pids["admission"], signal.SIGKILL)
    with bench.losing():
        with pytest.raises(WorkerLost):
            bench.admit(replace(admission(), setup=None))
        assert bench.admit(admission()) is Status.ACCEPTED
        assert bench.admit(replace(admission(), setup=None)) is Status.ACCEPTED


@pytest.mark.parametrize("cause", FAULTS)
def test_a_fault_in_the_middle_of_an_admission_is_named(bench, monkeypatch, cause):
    with bench.losing(admission=cause), monkeypatch.context() as patch:
        if cause == "it overran":
            patch.setattr(pool_module, "JOB_CPU_S", 0.05)
        with pytest.raises(WorkerLost, match=cause):
            bench.admit(admission(FAULTS[cause]))
    assert bench.admit(admission()) is Status.ACCEPTED


def test_a_worker_that_stops_halfway_through_a_large_request_costs_no_schedule(bench):
    with bench.losing(schedule="it was stopped") as pids:

        async def stop_and_ask():
            os.kill(pids["schedule"], signal.SIGSTOP)
            return await bench.pool.schedule(schedule("#" * 2_000_000), 2, 0.5, [].append)

        assert not bench.portal.call(stop_and_ask).result.cut_off


@pytest.mark.parametrize("cause", SIGNALS)
def test_spares_do_the_work_while_the_fork_server_is_replaced_too(bench, cause):
    with bench.losing(fork_server=cause, admission=cause, schedule=cause) as pids:
        bench.flag("released").unlink()
        for role in "fork_server", "admission", "schedule":
            os.kill(pids[role], SIGNALS[cause])
        assert bench.schedule(schedule())
        admitter = bench.workers["admission"]
        wait_for(lambda: (now := admitter.process) and now.pid == pids["admission_spare"])
        assert bench.admit(admission()) is Status.ACCEPTED
        bench.flag("released").touch()


def test_a_starved_worker_is_waited_for_and_readiness_tells_of_it(bench, monkeypatch, tmp_path):
    monkeypatch.setattr(pool_module, "UNREADY_AFTER_S", 2 * ASLEEP_S)
    core = {min(os.sched_getaffinity(0))}
    with bench.losing() as pids, subprocess.Popen([sys.executable, "-c", "while 1: pass"]) as hog:
        try:
            for pid in hog.pid, pids["admission"]:
                os.sched_setaffinity(pid, core)
            os.setpriority(os.PRIO_PROCESS, pids["admission"], 19)
            job = admission(works_until(tmp_path / "done"))
            answer = bench.portal.start_task_soon(bench.pool.admit, job)
            why = wait_for(lambda: bench.pool.why_unready)
        finally:
            hog.kill()
            (tmp_path / "done").touch()
        assert why.startswith("the admission worker has not answered for ")
        assert answer.result().status is Status.ACCEPTED
    # The later tests get one with its usual priority.
    with bench.losing(admission="it died"):
        os.kill(pids["admission"], signal.SIGKILL)


def test_a_worker_that_waits_for_a_busy_loop_is_not_blamed(bench):
    async def ask_while_busy():
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(keep_busy)
            # The worker sleeps whenever it has read all that the loop has found time to write.
            result = await bench.pool.admit(admission("#" * 1_000_000))
            tasks.cancel_scope.cancel()
        return result.status

    async def keep_busy():
        for pause_s in (0.01, 0.01, 0.01, 0.01, 2 * ASLEEP_S):
            await anyio.sleep(0)
            time.sleep(pause_s)

    with bench.losing():
        assert bench.portal.call(ask_while_busy) is Status.ACCEPTED


def test_an_answer_that_was_given_up_on_is_not_taken_for_the_next(bench, tmp_path):
    late = schedule(works_until(tmp_path / "done"))

    async def give_up():
        async with bench.workers["schedule"].held() as process:
            with anyio.move_on_after(0.1):
                await process.ask(ScheduleRequest(late, 0), ScheduleReply, PROCESS_S)

    with bench.losing():
        bench.portal.call(give_up)
        (tmp_path / "done").touch()
        interval = late.snapshot.interval + 1
        job = replace(schedule(), snapshot=replace(late.snapshot, interval=interval))
        assert bench.schedule(job).result.schedule.interval == interval


@contextmanager
def no_memory(bench):
    bench.flag("no-memory").touch()
    yield os.strerror(errno.ENOMEM)
    bench.flag("no-memory").unlink()


@contextmanager
def no_descriptors(bench):
    pid = bench.workers["fork_server"].process.pid
    limits = resource.prlimit(pid, resource.RLIMIT_NOFILE)
    resource.prlimit(pid, resource.RLIMIT_NOFILE, (0, limits[1]))
    yield os.strerror(errno.EMFILE)
    resource.prlimit(pid, resource.RLIMIT_NOFILE, limits)


@pytest.mark.parametrize("shortage", [no_memory, no_descriptors])
def test_a_fork_that_fails_is_told_and_tried_again_and_the_case_waits(bench, shortage):
    spare = bench.workers["admission_spare"]
    with bench.losing(admission="it died", admission_spare="it died") as pids:
        with shortage(bench) as cause:
            failures = spare.failed_starts
            os.kill(pids["admission_spare"], signal.SIGKILL)
            wait_for(lambda: spare.failed_starts > failures + 1)
            assert bench.pool.why_unready is None
            os.kill(pids["admission"], signal.SIGKILL)
            why = f"no admission worker can be started: {cause}"
            wait_for(lambda: bench.pool.why_unready == why)
            answer = bench.portal.start_task_soon(bench.pool.admit, admission())
            assert bench.schedule(schedule())
            assert not answer.done()
        assert answer.result().status is Status.ACCEPTED
    assert [line["cause"] for line in bench.logs if line["log_level"] == "error"] == [cause]
