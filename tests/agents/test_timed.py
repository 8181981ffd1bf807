"""`begin` and `end`, on a virtual clock."""

import time

import anyio
import pytest

from agents import Driver, Host
from agents.device.driver import mistakes_in, overrides
from agents.device.executor import Executor
from tests.agents.test_executor import fail, offering, play
from tests.support.async_time import until
from tests.support.scripted_daemon import schedule, task

PACKED = [(0, start, start + 100_000) for start in (0, 100_000, 200_000)]
SETUP = task(setup_us=20_000)


class Switch(Driver):
    """Notes (method, milliseconds), then does what `also` holds for the method."""

    def __init__(self, **also):
        self.calls, self.also = [], also

    def open(self, host):
        self.host = host

    def begin(self, attempt):
        self.note("begin", attempt)

    def end(self, attempt):
        self.note("end", attempt)

    def note(self, method, attempt):
        self.calls.append((method, round(self.host.now_us() / 1000)))
        self.also.get(method, lambda attempt: None)(attempt)

    def times(self, method):
        return [time_ms for name, time_ms in self.calls if name == method]

    def lost(self):
        rows, _ = self.host.skips.report(self.host.components, 10**9)
        return [(row.attempts, row.generation_us) for row in rows]


def test_attempts_back_to_back_begin_and_end_on_time_and_in_turn(clock):
    driver = Switch(begin=lambda _: clock.block(0.02))
    play(clock, driver, offering(schedule(1, PACKED, [SETUP])))
    assert driver.calls == [
        call for ms in (1000, 1100, 1200) for call in (("begin", ms), ("end", ms + 100))
    ]
    assert driver.lost() == []


def test_ports_are_not_held_through_a_gap_or_past_an_interval(clock):
    driver, rows = Switch(), [(0, 0, 100_000), (0, 900_000, 1_000_000)]
    play(clock, driver, offering(schedule(1, rows), schedule(2, rows[:1])))
    assert (driver.times("begin"), driver.times("end")) == ([1000, 1900, 2000], [1100, 2000, 2100])


def test_a_slow_end_holds_back_the_next_begin(clock):
    driver = Switch(end=lambda _: clock.block(0.03))
    play(clock, driver, offering(schedule(1, PACKED, [SETUP])))
    assert driver.times("begin") == [1000, 1130, 1230]
    assert driver.lost() == [(0, 20_000)]


@pytest.mark.parametrize(
    ("takes_s", "stream", "begins_ms", "lost"),
    [
        (0.05, False, [1000, 1100, 1200], (1, 90_000)),
        (0.05, True, [1000, 1100, 1200], (0, 90_000)),
        (0.17, False, [1000, 1200], (3, 240_000)),
        (0.17, True, [1000, 1170], (1, 240_000)),
    ],
)
def test_what_a_slow_begin_loses_is_reported(clock, caplog, takes_s, stream, begins_ms, lost):
    driver = Switch(begin=lambda _: clock.block(takes_s))
    play(clock, driver, offering(schedule(1, PACKED, [task(setup_us=20_000, stream=stream)])))
    assert (driver.times("begin"), driver.lost()) == (begins_ms, [lost])
    assert len(driver.times("end")) == len(begins_ms)
    assert ("1 attempts could not begin in time" in caplog.text) == (len(begins_ms) == 2)


def test_a_begin_that_raises_gets_its_end_at_once_and_is_skipped(clock):
    driver = Switch(begin=lambda _: fail())
    executor, _ = play(clock, driver, offering(schedule(1, PACKED, [SETUP])))
    assert driver.times("end") == driver.times("begin") == [1000, 1100, 1200]
    assert driver.lost() == [(3, 240_000)]
    assert "failed in begin" in executor.not_ready()["egi"]


@pytest.mark.parametrize("event", ["ends", "is replaced", "stops"])
def test_an_attempt_that_is_cut_short_ends_at_once(clock, event):
    async def story(executor):
        await offering(schedule(1, PACKED), seconds=1.15)(executor)
        if event == "ends":
            executor.skip([1])
        elif event == "is replaced":
            executor.registered()
            executor.offer(schedule(1, []))
        if event != "stops":
            await anyio.sleep(1)

    driver = Switch()
    driver.close = lambda: driver.calls.append("close")
    play(clock, driver, story)
    assert driver.calls[2:] == [("begin", 1100), ("end", 1150), "close"]


def test_a_begin_that_hangs_delays_no_other_component_or_channel(clock):
    async def story(executor):
        rows = [(1, 0, 10**6), *PACKED]
        egi = schedule(1, rows, [task(), task(2, channel=1)])
        await offering(egi, schedule(1, PACKED, component="egi-2"), seconds=6.1)(executor)
        assert executor.not_ready() == {"egi": "the driver hangs in begin"}

    driver = Switch(begin=lambda attempt: clock.block(10**6 * attempt.channel))
    driver.features = ["channels"]
    play(clock, driver, story)
    assert driver.times("end") == [1100, 1100, 1200, 1200, 1300, 1300]


@pytest.mark.parametrize(("stream", "begins_ms"), [(True, [1800]), (False, [])])
def test_an_agent_that_starts_late_joins_a_stream(clock, stream, begins_ms):
    clock.step_us, driver = 1_800_000, Switch()
    play(clock, driver, offering(schedule(1, [(0, 0, 10**6)], [task(stream=stream)])))
    assert (driver.times("begin"), driver.lost()) == (begins_ms, [])


@pytest.mark.parametrize(
    ("step_us", "begins_ms", "ends_ms"),
    [(-700_000, [1000, 1100, 1200], [1100, 1200, 1300]), (140_000, [1000, 1240], [1240, 1300])],
)
def test_a_clock_step_begins_nothing_twice_or_early(clock, step_us, begins_ms, ends_ms):
    async def story(executor):
        await offering(schedule(1, PACKED), seconds=1.05)(executor)
        clock.step_us = step_us
        await anyio.sleep(3)

    driver = Switch()
    play(clock, driver, story)
    assert (driver.times("begin"), driver.times("end")) == (begins_ms, ends_ms)


def test_nothing_begins_that_is_past_by_the_daemons_clock(clock):
    async def story(executor):
        executor.offer(schedule(1, PACKED))
        executor.compare_clocks(1_300_000)
        await anyio.sleep(2)

    driver = Switch()
    play(clock, driver, story)
    assert driver.times("begin") == [1200]


@pytest.mark.parametrize("method", ["prepare", "prepare_batch"])
def test_only_what_was_prepared_begins(clock, method):
    def prepare(given):
        (attempt,) = given if method == "prepare_batch" else [given]
        fail() if attempt.id == 1 else clock.block(0.06)

    driver = Switch()
    driver.batch_us = 0
    setattr(driver, method, prepare)
    play(clock, driver, offering(schedule(1, PACKED, [SETUP])))
    assert driver.times("begin") == pytest.approx([1010, 1210], abs=2)
    assert driver.lost() == [(1, 80_000)]


def test_a_calibration_comes_between_an_end_and_a_begin(clock):
    def calibrate(slot):
        driver.note("calibrate", slot)
        clock.block(0.1)

    driver = Switch(end=lambda _: clock.block(0.01))
    driver.calibrate = calibrate
    rows = [PACKED[0], (1, 100_000, 200_000), PACKED[2]]
    play(clock, driver, offering(schedule(1, rows, [SETUP, task(None, calibration="relock")])))
    methods, times_ms = zip(*driver.calls, strict=True)
    assert methods == ("begin", "end", "calibrate", "begin", "end")
    assert times_ms == pytest.approx((1000, 1100, 1111, 1212, 1300), abs=2)


class Maker:
    def begin(self, port):
        return "the maker's"


def with_port(self, port: int): ...


async def awaited(self): ...


@pytest.mark.parametrize(
    "own",
    [
        5,
        None,
        property(fail),
        lambda self: fail(),
        with_port,
        awaited,
        lambda self, force=False: fail(),
    ],
)
def test_an_older_driver_keeps_its_own_use_of_the_newer_names(clock, own):
    members = {"begin": own, "end": lambda self, attempt: fail(), "load": lambda *_: None}
    driver = type("Older", (Driver,), members | {"check_device": own})()
    assert mistakes_in(driver) == []
    assert not any(overrides(driver, name) for name in ("begin", "end", "check_device"))
    executor, _ = play(clock, driver, offering(schedule(1, PACKED)))
    assert executor.failures == 0


def test_an_older_driver_keeps_the_begin_of_a_later_base():
    driver = type("Older", (Driver, Maker), {})()
    assert (driver.begin(1), overrides(driver, "begin")) == ("the maker's", False)


def test_slips_in_begin_and_end_are_named(clock, caplog):
    async def begin(self, attempt): ...

    assert mistakes_in(Switch()) == []
    assert "begin is async" in mistakes_in(type("Slip", (Driver,), {"begin": begin})())[0]
    assert "begin(attempt)" in mistakes_in(type("Slip", (Driver,), {"begin": lambda _: 0})())[0]
    play(clock, type("Slip", (Switch,), {"end": lambda _: 0})(), offering())
    assert "Slip.end will not be called" in caplog.text


@pytest.mark.anyio
async def test_real_threads_end_a_long_attempt_when_its_demand_ends_and_on_stopping():
    began_s = time.monotonic()
    host = Host("hub", lambda: round((time.monotonic() - began_s) * 1e6), lambda: None)
    driver = Switch()
    executor = Executor(driver, host, lambda schedule: None)
    async with executor.running():
        for demand, name in enumerate("ab"):
            stream = task(demand, stream=True)
            executor.offer(schedule(0, [(0, 50_000, 10**9)], [stream], name, interval_us=10**9))
        await until(lambda: len(driver.calls) == 2)
        executor.skip([0])
        await until(lambda: driver.times("end"))
    assert [method for method, _ in driver.calls] == ["begin", "begin", "end", "end"]
    assert min(driver.times("begin")) >= 50
