"""How a driver is called, on a virtual clock."""

import sys

import anyio
import pytest

from agents import Driver, Host
from agents.device.executor import DriverFailed, Executor
from tests.support.async_time import run_virtually
from tests.support.scripted_daemon import schedule, task

TENTHS = [(0, start, start + 1000) for start in range(0, 1_000_000, 100_000)]


class Noting(Driver):
    """Notes (time, method, what), then does what `also` holds for the method."""

    def __init__(self, **also):
        self.calls, self.also = [], also

    def open(self, host):
        self.host = host
        self._note("open", None)

    def load(self, schedule):
        self._note("load", (schedule.interval, len(schedule)))

    def cancel(self, demands):
        self._note("cancel", demands)

    def prepare(self, attempt):
        self._note("prepare", attempt.start_us)

    def calibrate(self, slot):
        self._note("calibrate", (slot.component, slot.task.calibration))

    def close(self):
        self._note("close", None)

    def of(self, method):
        return [(time_us, what) for time_us, name, what in self.calls if name == method]

    def _note(self, method, what):
        self.calls.append((self.host.now_us(), method, what))
        self.also.get(method, lambda: None)()


def play(clock, driver, story):
    """Returns the executor, and the (time, interval) of each acknowledgement."""
    taken, host = [], Host("hub", clock, lambda: None)
    host.components = ("egi", "egi-2")
    executor = Executor(driver, host, lambda each: taken.append((clock(), each.interval)))

    async def main():
        async with executor.running():
            await story(executor)

    run_virtually(main)
    return executor, taken


def offering(*schedules, seconds=5):
    async def story(executor):
        for each in schedules:
            executor.offer(each)
        await anyio.sleep(seconds)

    return story


def fail():
    raise RuntimeError("the laser is off")


def test_a_slow_load_delays_its_own_acknowledgement_and_no_attempt(clock):
    driver = Noting(load=lambda: clock.block(0.9))
    _, taken = play(clock, driver, offering(schedule(1, TENTHS), schedule(2, []), schedule(2, [])))
    assert taken == [(900_000, 1), (1_800_000, 2)]
    assert driver.of("prepare") == [(950_000 + s, 1_000_000 + s) for _, s, _ in TENTHS]
    assert driver.calls[-1][1] == "close"


def test_a_batching_driver_gets_about_a_batch_at_a_time(clock):
    class Batching(Noting):
        batch_us = 250_000

        def prepare_batch(self, attempts):
            self._note("batch", [attempt.id for attempt in attempts])

    driver = Batching()
    play(clock, driver, offering(schedule(1, TENTHS)))
    assert [ids for _, ids in driver.of("batch")] == [[0, 1, 2], [3, 4, 5], [6, 7, 8], [9]]
    assert driver.of("prepare") == []


def test_attempts_that_a_slow_driver_let_pass_are_skipped_and_counted(clock):
    driver = Noting(prepare=lambda: clock.block(0.22))
    executor, _ = play(clock, driver, offering(schedule(1, TENTHS)))
    assert all(called_us <= start_us for called_us, start_us in driver.of("prepare"))
    assert executor.missed == 10 - len(driver.of("prepare")) == 5


@pytest.mark.parametrize(("step_us", "count"), [(-700_000, 10), (300_000, 7)])
def test_a_clock_step_repeats_nothing_and_runs_nothing_late(clock, step_us, count):
    async def story(executor):
        executor.offer(schedule(1, TENTHS))
        await anyio.sleep(1.4)
        clock.step_us = step_us
        await anyio.sleep(3)

    driver = Noting()
    play(clock, driver, story)
    assert len({start_us for _, start_us in driver.of("prepare")}) == count
    assert [start_us - called_us for called_us, start_us in driver.of("prepare")] == [
        50_000
    ] * count


def test_an_ended_demand_is_cancelled_once_skipped_and_left_out_of_later_loads(clock):
    async def story(executor):
        executor.offer(schedule(1, TENTHS))
        await anyio.sleep(1.2)
        for _ in range(2):
            executor.skip([1])
            await anyio.sleep(0.1)
        executor.offer(schedule(2, TENTHS))
        await anyio.sleep(3)

    driver = Noting()
    executor, _ = play(clock, driver, story)
    assert (len(driver.of("prepare")), executor.missed) == (3, 0)
    assert driver.of("cancel") == [(1_200_000, {1})]
    assert [what for _, what in driver.of("load")] == [(1, 10), (2, 0)]


def test_the_demands_of_a_lost_state_are_cancelled_once_before_their_ids_are_reused(clock):
    async def story(executor):
        old = [schedule(n, TENTHS, [task(demand)]) for n, demand in ((1, 2), (2, 1), (3, 1))]
        await offering(*old, seconds=0.1)(executor)
        executor.registered()
        await offering(schedule(2, TENTHS[:3]), schedule(3, []))(executor)

    driver = Noting()
    play(clock, driver, story)
    after = [call[1:] for call in driver.calls if call[0] == 100_000]
    assert after == [("cancel", {1, 2}), ("load", (2, 3)), ("load", (3, 0))]
    assert [start_us for _, start_us in driver.of("prepare")] == [2_000_000, 2_100_000, 2_200_000]


def test_a_new_demand_that_was_loaded_before_the_loss_showed_is_loaded_again(clock):
    async def story(executor):
        await offering(schedule(1, TENTHS), seconds=0.1)(executor)
        executor.registered()
        await offering(schedule(2, TENTHS[:3], component="egi-2"), seconds=0.1)(executor)
        await offering(schedule(1, []))(executor)

    driver = Noting()
    play(clock, driver, story)
    after = [call[1:] for call in driver.calls if call[0] == 200_000]
    assert after == [("cancel", {1}), ("load", (1, 0)), ("load", (2, 3))]
    assert len(driver.of("prepare")) == 3


def test_a_long_calibration_reaches_each_component_and_holds_up_no_attempt(clock):
    tasks = [task(None, calibration="relock"), task()]
    rows = [(0, 0, 500_000), (1, 500_000, 501_000)]
    driver = Noting(calibrate=lambda: clock.block(0.55))
    play(clock, driver, offering(*(schedule(1, rows, tasks, name) for name in ("egi", "egi-2"))))
    assert sorted(driver.of("calibrate")) == [(950_000, (n, "relock")) for n in ("egi", "egi-2")]
    assert driver.of("prepare") == [(1_450_000, 1_500_000)] * 2


def test_a_calibration_of_many_intervals_is_one_call_and_no_hang(clock):
    async def story(executor):
        executor.offer(schedule(1, [(0, 900_000, 21_000_000)], [task(None, calibration="bake")]))
        for second in range(23):
            executor.offer(schedule(second + 2, TENTHS if second + 2 == 22 else []))
            executor.compare_clocks(clock())
            assert executor.not_ready() == {}
            await anyio.sleep(1)

    driver = Noting(calibrate=lambda: clock.block(20.15))
    executor, taken = play(clock, driver, story)
    assert driver.of("calibrate") == [(1_850_000, ("egi", "bake"))]
    assert [interval for _, interval in taken] == list(range(1, 25))
    assert (len(driver.of("prepare")), executor.missed) == (10, 0)


@pytest.mark.parametrize(("overrun_s", "names"), [(0.002, "abab"), (0.11, "aa")])
def test_a_calibration_may_follow_at_once_on_one_that_blocks_to_its_end(clock, overrun_s, names):
    class Blocking(Noting):
        def calibrate(self, slot):
            super().calibrate(slot)
            clock.block((slot.end_us - clock()) / 1e6 + overrun_s)

    tasks = [task(None, calibration=name) for name in "ab"]
    rows = [(0, 0, 10**5), (1, 10**5, 300_000), (0, 500_000, 600_000), (1, 600_000, 800_000)]
    driver = Blocking()
    executor, _ = play(clock, driver, offering(schedule(1, rows, tasks)))
    assert "".join(name for _, (_, name) in driver.of("calibrate")) == names
    assert executor.missed == 4 - len(names)


@pytest.mark.parametrize("failing", [fail, sys.exit])
def test_a_failed_load_is_a_fault_and_unacknowledged_until_a_resend_succeeds(clock, failing):
    driver = Noting(load=failing)

    async def story(executor):
        await offering(schedule(1, TENTHS), seconds=0.5)(executor)
        assert list(executor.not_ready()) == ["egi"]
        assert "failed in load" in executor.not_ready()["egi"]
        driver.also.clear()
        await offering(schedule(1, TENTHS))(executor)
        assert executor.not_ready() == {}

    _, taken = play(clock, driver, story)
    assert (taken, len(driver.of("prepare"))) == ([(500_000, 1)], 10)


def test_a_failed_attempt_is_a_fault_and_the_rest_are_still_tried(clock):
    driver = Noting(prepare=fail)
    executor, _ = play(clock, driver, offering(schedule(1, TENTHS)))
    assert len(driver.of("prepare")) == 10
    assert "the laser is off" in executor.not_ready()["egi"]


@pytest.mark.parametrize("method", ["load", "prepare"])
def test_a_hung_driver_is_a_fault_of_every_component_and_does_not_block_the_stop(clock, method):
    async def story(executor):
        await offering(schedule(1, TENTHS), seconds=5.9)(executor)
        assert executor.not_ready() == {}
        await anyio.sleep(0.2)
        faults = executor.not_ready()
        assert faults == dict.fromkeys(["egi", "egi-2"], f"the driver hangs in {method}")

    play(clock, Noting(**{method: lambda: clock.block(10**6)}), story)


def test_an_interval_that_is_over_is_neither_loaded_nor_acknowledged(clock):
    clock.step_us = 2_000_000
    driver = Noting()
    assert play(clock, driver, offering(schedule(1, TENTHS)))[1] == driver.of("load") == []


def test_a_driver_that_cannot_open_is_an_error(clock):
    with pytest.raises(DriverFailed, match="the laser is off"):
        play(clock, Noting(open=fail), offering())


class Multiplexed(Noting):
    """Blocks in `prepare` for as long as `busy_s` says for the attempt's demand."""

    features = ("channels",)

    def __init__(self, clock, busy_s):
        super().__init__()
        self._clock, self._busy_s = clock, busy_s

    def prepare(self, attempt):
        self._note("prepare", (attempt.component, attempt.channel))
        self._clock.block(self._busy_s.get(attempt.demand, 0))


def test_a_call_that_hangs_on_one_channel_holds_up_no_other_and_faults_its_component(clock):
    async def story(executor):
        tasks = [task(1, channel=1), task(2)]
        await offering(
            schedule(1, [(1, 0, 1000), *TENTHS, (1, 950_000, 951_000)], tasks),
            schedule(1, TENTHS, [task(3)], "egi-2"),
            seconds=6.1,
        )(executor)
        assert executor.not_ready() == {"egi": "the driver hangs in prepare"}

    driver = Multiplexed(clock, {2: 10**6})
    play(clock, driver, story)
    on_time = [950_000 + start for _, start, _ in TENTHS]
    for place, expected in {
        ("egi", 0): [950_000],
        ("egi", 1): on_time,
        ("egi-2", 0): on_time,
    }.items():
        assert [at_us for at_us, where in driver.of("prepare") if where == place] == expected


@pytest.mark.parametrize(("busy_s", "called_us"), [(0, [1_450_000]), (0.52, [1_470_000]), (1, [])])
def test_a_calibration_waits_for_every_channel(clock, busy_s, called_us):
    tasks = [task(1), task(2, channel=1), task(None, calibration="relock")]
    rows = [(0, 0, 100_000), (1, 0, 500_000), (2, 500_000, 900_000), (0, 900_000, 950_000)]
    driver = Multiplexed(clock, {2: busy_s})
    executor, _ = play(clock, driver, offering(schedule(1, rows, tasks)))
    assert [at_us for at_us, _ in driver.of("calibrate")] == pytest.approx(called_us, abs=2001)
    assert (len(driver.of("prepare")), executor.missed) == (3, 1 - len(called_us))


def test_a_calibration_also_waits_for_an_attempt_that_is_queued_behind_a_call(clock):
    tasks = [task(1), task(2), task(None, calibration="relock")]
    rows = [(0, 0, 470_000), (1, 480_000, 500_000), (2, 500_000, 900_000)]
    driver = Multiplexed(clock, {1: 0.52, 2: 0.03})
    play(clock, driver, offering(schedule(1, rows, tasks)))
    assert [at_us for at_us, _ in driver.of("calibrate")] == pytest.approx([1_500_000], abs=2001)


@pytest.mark.parametrize(("features", "starts_us"), [((), []), (("stream",), [1_000_000])])
def test_only_a_driver_that_names_streams_is_given_one_late(clock, features, starts_us):
    clock.step_us = 1_400_000
    driver = Noting()
    driver.features = features
    play(clock, driver, offering(schedule(1, [(0, 0, 1_000_000)], [task(stream=True)])))
    assert [start_us for _, start_us in driver.of("prepare")] == starts_us
