"""The bonus phase's worker dies or overruns between its two answers."""

from contextlib import nullcontext
from dataclasses import replace

import anyio
import pytest

from arqond.daemon import clock
from arqond.daemon.workers.messages import ScheduleReply
from arqond.daemon.workers.process import WorkerLost
from arqond.daemon.workers.scheduling import make_schedule
from arqond.jobs.schedule import minimal_schedule
from arqond.model.jobs import ScheduleJob
from arqond.model.schedule import Snapshot
from arqond.model.time import SECOND_US


class DiesInTheBonusPhase:
    def held(self):
        return nullcontext(self)

    async def ask(self, order, answer, cpu_s):
        self.minimal_cpu_s = cpu_s
        self.cut_off_in_us = order.cut_off_us - clock.now().steady_us
        return ScheduleReply(replace(minimal_schedule(order.job), packed=b"minimal"), {})

    async def receive(self, answer, cpu_s):
        self.bonus_cpu_s = cpu_s
        self.timeout_s = anyio.current_effective_deadline() - anyio.current_time()
        raise WorkerLost


class Starves(DiesInTheBonusPhase):
    def __init__(self, monkeypatch):
        self._monkeypatch = monkeypatch

    async def receive(self, answer, cpu_s):
        later = clock.Instant(113 * SECOND_US, 18 * SECOND_US)
        self._monkeypatch.setattr(clock, "now", lambda: later)
        await anyio.sleep_forever()


class DiesAtOnce(DiesInTheBonusPhase):
    def __init__(self, deaths):
        self.deaths = deaths

    async def ask(self, order, answer, cpu_s):
        self.deaths -= 1
        if self.deaths >= 0:
            raise WorkerLost
        return await super().ask(order, answer, cpu_s)


@pytest.fixture(autouse=True)
def as_interval_12_closes(monkeypatch):
    monkeypatch.setattr(clock, "now", lambda: clock.Instant(100 * SECOND_US, 5 * SECOND_US))


@pytest.fixture(autouse=True)
def timers_keep_the_same_time(monkeypatch):
    monkeypatch.setattr("asyncio.BaseEventLoop.time", lambda _: clock.now().steady_us / SECOND_US)


def job_for(interval):
    return ScheduleJob(Snapshot(interval, 10 * SECOND_US, (), {}, {}), True, 100, {})


def test_the_minimal_schedule_is_sent_with_time_to_spare():
    worker = DiesInTheBonusPhase()
    drafts = []
    product = anyio.run(make_schedule, worker, job_for(12), 2, 0.5, drafts.append)
    assert [draft.packed for draft in drafts] == [b"minimal"]
    assert (product.result.packed, product.result.cut_off) == (b"minimal", True)
    assert worker.cut_off_in_us == 5 * SECOND_US
    assert worker.timeout_s == pytest.approx(12.5)


def test_a_job_that_starts_late_leaves_the_worker_its_whole_processor_time():
    on_time, late = DiesInTheBonusPhase(), DiesInTheBonusPhase()
    anyio.run(make_schedule, on_time, job_for(12), 2, 0.5, [].append)
    anyio.run(make_schedule, late, job_for(11), 2, 0.5, [].append)
    assert (late.minimal_cpu_s, late.bonus_cpu_s) == (20, 12.5)
    assert (on_time.minimal_cpu_s, on_time.bonus_cpu_s) == (20, 12.5)
    assert late.timeout_s == pytest.approx(5)


def test_the_minimal_schedule_does_not_wait_for_a_bonus_phase_that_is_late(monkeypatch):
    product = anyio.run(make_schedule, Starves(monkeypatch), job_for(12), 2, 0.5, [].append)
    assert (product.result.packed, product.result.cut_off) == (b"minimal", True)


@pytest.mark.parametrize(("deaths", "is_made"), [(5, True), (10**9, False)])
def test_several_deaths_in_a_row_cost_no_interval_and_endless_ones_only_one(deaths, is_made):
    product = anyio.run(make_schedule, DiesAtOnce(deaths), job_for(12), 2, 0.5, [].append)
    assert (product is not None) == is_made


def test_no_work_goes_into_an_interval_that_has_begun():
    assert anyio.run(make_schedule, None, job_for(10), 2, 0.5, None) is None
