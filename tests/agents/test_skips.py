"""What an agent tells of the attempts that its driver did not get, and which it drops first."""

import anyio
import pytest

from agents import Driver, Host, attempts_of
from agents.device.skips import SkipLedger
from arqond.model.features import YIELD
from arqond.protocol.requests import MAX_SKIPPED
from arqond.protocol.schedule import encode_schedule
from tests.agents.test_component import Gated, serving
from tests.agents.test_executor import TENTHS, Noting, fail, offering, play
from tests.support.async_time import until
from tests.support.scripted_daemon import error, schedule, task

SECOND = 1_000_000


def skipped(driver, now_us=10 * SECOND):
    rows, _ = driver.host.skips.report(["egi"], now_us)
    return [(row.demand, row.interval, row.attempts, row.generation_us) for row in rows]


class Loading(Driver):
    def __init__(self, then):
        self.then = then

    def open(self, host):
        self.host = host

    def load(self, schedule):
        self.then(self.host, schedule)


@pytest.mark.parametrize(
    ("method", "busy_s", "count"),
    [("prepare", 0, 0), ("prepare", 0.22, 5), ("prepare", 10**6, 9), ("load", 1.25, 3)],
)
def test_whatever_holds_the_driver_up_its_lost_attempts_are_counted(clock, method, busy_s, count):
    driver = Noting(**{method: lambda: clock.block(busy_s)})
    play(clock, driver, offering(schedule(1, TENTHS)))
    assert len(driver.of("prepare")) == 10 - count
    assert skipped(driver) == ([(1, 1, count, count * 900)] if count else [])


@pytest.mark.parametrize("method", ["load", "prepare"])
def test_the_attempts_of_a_call_that_raises_are_skipped(clock, method):
    driver = Noting(**{method: fail})
    play(clock, driver, offering(schedule(1, TENTHS)))
    assert skipped(driver) == [(1, 1, 10, 9000)]


def test_calibrations_ended_demands_and_the_time_before_the_agent_are_not_counted(clock):
    async def story(executor):
        rows = [(n % 3, start, end) for n, (_, start, end) in enumerate(TENTHS)]
        executor.offer(schedule(1, rows, [task(1), task(2), task(None, calibration="relock")]))
        # The daemon names an ended demand only while it has published attempts.
        for ended in ([2], []):
            executor.skip(ended)
            await anyio.sleep(1)

    clock.step_us = 1_050_000
    driver = Noting(load=fail)
    play(clock, driver, story)
    assert skipped(driver) == [(1, 1, 3, 2700)]


def test_the_late_start_of_a_stream_is_lost_time_and_no_lost_attempt(clock):
    driver = Noting(load=lambda: clock.block(1.4))
    driver.features = ["stream"]
    play(clock, driver, offering(schedule(1, [(0, 0, SECOND)], [task(stream=True)])))
    assert skipped(driver, 2 * SECOND - 1) == []
    assert skipped(driver) == [(1, 1, 0, 399_900)]


def test_a_driver_that_only_loads_loses_what_is_past_and_what_it_names(clock):
    def then(host, loaded):
        clock.block(1.25)
        for _ in range(2):
            host.skipped(attempts_of(loaded, 8))

    driver = Loading(then)
    play(clock, driver, offering(schedule(1, TENTHS)))
    assert skipped(driver) == [(1, 1, 5, 4500)]


def test_only_attempts_of_its_own_components_can_be_named():
    host = Host("hub", lambda: 0, lambda: None)
    host.components = ("egi",)
    [attempt] = attempts_of(schedule(1, TENTHS[:1], component="other"))
    for wrong in (3, [3], attempt):
        with pytest.raises(TypeError, match="list of Attempt"):
            host.skipped(wrong)
    with pytest.raises(ValueError, match="not 'other'"):
        host.skipped([attempt])


def test_the_time_told_passes_no_row_that_had_no_room_and_no_schedule_still_to_come():
    ledger, many = SkipLedger(), MAX_SKIPPED + 10
    rows = [(n, 1000 * n, 1000 * n + 500) for n in range(many)]
    ledger.expect(schedule(1, rows, [task(n) for n in range(many)]))
    first, through_us = ledger.report(["egi"], 5 * SECOND)
    assert (len(first), through_us, ledger.behind) == (MAX_SKIPPED, SECOND, True)
    ledger.told(first, through_us)
    rest, through_us = ledger.report(["egi"], 5 * SECOND)
    assert (through_us, ledger.behind) == (2 * SECOND, False)
    assert [row.demand for row in first + rest] == list(range(many))
    assert ledger.report(["egi-2"], 5 * SECOND)[0] == ()


@pytest.mark.anyio
@pytest.mark.parametrize("features", [[YIELD], []])
async def test_a_row_is_repeated_until_a_daemon_that_knows_of_skips_answers(scripted, features):
    def beats(more):
        seen = len(scripted.of("heartbeat"))
        return until(lambda: len(scripted.of("heartbeat")) > seen + more)

    def told():
        return [beat for beat in scripted.of("heartbeat") if beat["skipped"]]

    scripted.features, driver, now = features, Gated(), [SECOND]
    async with serving(scripted, driver, lambda: now[0]):
        for name, rows in {"egi": TENTHS, "egi-2": []}.items():
            scripted.push(encode_schedule(schedule(1, rows, component=name)))
        await until(lambda: driver.loads)
        await beats(3)

        def deaf(beat):
            return error("rate_limited") if beat["skipped"] else scripted.heartbeat(beat)

        scripted.answers["heartbeat"], now[0] = deaf, 1_450_000
        await beats(5)
        assert len(told()) > 1 if features else not told()
        scripted.answers["heartbeat"] = scripted.heartbeat
        await until(lambda: not scripted.of("heartbeat")[-1]["skipped"])
        driver.gate.set()
    if features:
        row = {"component": "egi", "demand": 1, "interval": 1, "attempts": 5, "generation_us": 4500}
        assert all((b["skipped"], b["through_us"]) == ([row], 1_450_000) for b in told())
        before = scripted.of("heartbeat")[: scripted.of("heartbeat").index(told()[0])]
        assert max(beat["through_us"] for beat in before) == SECOND
    else:
        assert all("through_us" not in beat for beat in scripted.of("heartbeat"))


class Slow(Driver):
    def __init__(self, clock, cost_s):
        self.clock, self.cost_s, self.got = clock, cost_s, []

    def open(self, host):
        self.host = host

    def prepare(self, attempt):
        self.got.append(attempt)
        self.clock.block(self.cost_s)


class SlowBatches(Slow):
    def prepare_batch(self, attempts):
        for attempt in attempts:
            self.prepare(attempt)


def mostly_bonus(promised, intervals=range(1, 5)):
    """An attempt every 2 ms."""
    rows = [(0, start, start + 2000) for start in range(0, SECOND, 2000)]
    return [schedule(n, rows, bonus=set(range(500)) - set(promised)) for n in intervals]


@pytest.mark.parametrize("kind", [Slow, SlowBatches])
@pytest.mark.parametrize("promised", [range(0, 500, 10), range(200, 207)], ids=["spread", "block"])
def test_a_driver_that_is_too_slow_for_all_attempts_runs_the_promised_ones(clock, kind, promised):
    driver = kind(clock, 0.008)
    play(clock, driver, offering(*mostly_bonus(promised), seconds=6))
    run = [attempt for attempt in driver.got if not attempt.bonus]
    # The overload shows only once it has cost some attempts.
    assert sum(attempt.interval > 1 for attempt in run) == 3 * len(promised)
    assert len(run) >= 0.9 * 4 * len(promised)
    assert len(driver.got) >= 0.8 * 4 / 0.008
    assert sum(row[2] for row in skipped(driver)) == 2000 - len(driver.got)


@pytest.mark.parametrize("kind", [Slow, SlowBatches])
def test_a_driver_that_keeps_up_gets_its_bonus_attempts_back_after_a_stall(clock, kind):
    async def story(executor):
        await offering(*mostly_bonus(range(0, 500, 10), (1, 2)), seconds=1.3)(executor)
        clock.step_us += 300_000
        await anyio.sleep(2)

    driver = kind(clock, 0.0015)
    executor, _ = play(clock, driver, story)
    assert executor.missed > 0
    assert sum(attempt.interval == 2 for attempt in driver.got) == 500
