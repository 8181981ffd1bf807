"""When a component whose driver has raised comes back, on a virtual clock."""

from itertools import count

import anyio
import pytest

from agents import Driver
from tests.agents.test_executor import TENTHS, fail, offering, play
from tests.support.scripted_daemon import schedule, task


class Device:
    """Dead for `egi` between two times."""

    def __init__(self, clock, until_s):
        self._clock, self._until_s = clock, until_s

    def use(self, what):
        if getattr(what, "component", what) == "egi" and self._clock() < self._until_s * 1e6:
            fail()


def driver_with(**methods):
    driver = Driver()
    vars(driver).update(methods)
    return driver


def seconds_up(clock, driver, seconds, rows=TENTHS, tasks=None):
    """As the daemon, which gives attempts only to a component that is ready."""
    up = []

    async def story(executor):
        for second in range(seconds):
            assert "egi-2" not in executor.not_ready()
            if is_up := "egi" not in executor.not_ready():
                up.append(second)
            executor.offer(schedule(second + 1, rows if is_up else [], tasks))
            executor.offer(schedule(second + 1, rows, tasks, "egi-2"))
            executor.compare_clocks(clock())
            await anyio.sleep(0.5 if second == 0 else 1)

    play(clock, driver, story)
    return up


@pytest.mark.parametrize("own_load", [False, True])
@pytest.mark.parametrize("method", ["prepare", "begin", "end", "calibrate"])
def test_no_load_and_no_other_call_or_component_clears_a_fault(clock, method, own_load):
    idle = ["begin", "end", *["load"] * own_load]
    methods = dict.fromkeys(idle, lambda what: None) | {method: Device(clock, 99).use}
    rows, tasks = [(0, 0, 100_000), (1, 200_000, 300_000)], [task(), task(None, calibration="c")]
    assert seconds_up(clock, driver_with(**methods), 10, rows, tasks) == [0, 1]


def test_a_component_comes_back_once_its_device_answers(clock):
    device = Device(clock, 40.5)
    driver = driver_with(begin=device.use, check_device=device.use)
    assert seconds_up(clock, driver, 45, TENTHS[:1]) == [0, 1, 42, 43, 44]


def test_without_check_device_trials_come_ever_more_rarely(clock):
    up = seconds_up(clock, driver_with(begin=Device(clock, 60).use), 100, TENTHS[:1])
    assert up == [0, 1, 33, 34, *range(96, 100)]


def test_the_same_call_working_again_clears_its_fault(clock):
    calls = count()
    driver = driver_with(begin=lambda attempt: next(calls) or fail())
    executor, _ = play(clock, driver, offering(schedule(1, TENTHS)))
    assert (executor.failures, executor.not_ready()) == (1, {})


@pytest.mark.parametrize(("method", "left"), [("begin", ["egi-2"]), ("load", ["egi", "egi-2"])])
def test_set_ready_clears_the_faults_of_one_component_but_not_a_failed_load(clock, method, left):
    async def story(executor):
        await offering(schedule(1, TENTHS), schedule(1, TENTHS, component="egi-2"))(executor)
        hosts[0].set_ready("egi")
        assert sorted(executor.not_ready()) == left

    hosts = []
    play(clock, driver_with(open=hosts.append, **{method: lambda _: fail()}), story)


def test_an_answer_that_is_older_than_the_last_failure_clears_nothing(clock):
    driver = driver_with(begin=lambda _: fail(), check_device=lambda _: clock.block(3))
    story = offering(schedule(1, TENTHS), schedule(3, TENTHS), seconds=6)
    assert "egi" in play(clock, driver, story)[0].not_ready()
