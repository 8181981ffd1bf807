"""The conformance check passes a sound driver and catches each kind of fault."""

import asyncio
import re
from functools import partial

import anyio
import pytest
from typer.testing import CliRunner

from agents import BadArgument, Driver
from agents.conformance.check import check_driver
from agents.conformance.timing import ON_TIME, SWITCHES
from agents.device.config import CheckConfig, ConfigError, make_driver, read_config
from agents.run import app
from tests.support.async_time import VirtualLoop, run_virtually
from tests.support.checkout import ETC

EXAMPLE = ETC / "agent.toml"
LONG, SIDE_BY_SIDE = "takes a stream's long attempt", "runs channels side by side"
SETUP = CheckConfig(setup_s=0.01)


def findings(clock, driver, sample=None):
    clock.step_us = 100_500_000
    found = run_virtually(lambda: check_driver(driver, "egi", sample or CheckConfig(), clock))
    return {finding.check: finding for finding in found}


def failures(clock, driver, sample=None):
    found = findings(clock, driver, sample).values()
    return {finding.check: finding.detail for finding in found if finding.result == "fail"}


def taking(clock, seconds):
    return lambda self, attempt: clock.block(seconds)


def driver_with(**methods):
    return type("Tried", (Driver,), {"load": lambda self, schedule: None} | methods)()


def fail(*arguments):
    raise RuntimeError("no light")


@pytest.mark.parametrize("count", [1, 6, 16])
def test_every_listed_path_is_played(clock, count):
    paths, begun = [[f"node-{n}", "egi", "hub"] for n in range(count)], set()
    driver = driver_with(begin=lambda self, attempt: begun.add(attempt.task.path))
    assert failures(clock, driver, CheckConfig(paths=paths, interval_s=2, attempt_s=0.2)) == {}
    assert begun >= set(map(tuple, paths))


def test_the_example_conforms(clock, monkeypatch):
    clock.step_us = 100_500_000
    monkeypatch.setattr("agents.run._log_at", lambda level: None)
    monkeypatch.setattr("agents.run.check_driver", partial(check_driver, clock=clock))
    monkeypatch.setattr(
        "anyio.run", partial(anyio.run, backend_options={"loop_factory": VirtualLoop})
    )
    result = CliRunner().invoke(app, ["check", str(EXAMPLE)])
    assert (result.exit_code, result.stdout.count("pass ")) == (0, 12)


def test_the_example_fails_when_a_port_is_unplugged(clock):
    config = read_config(EXAMPLE)
    del config.options["ports"]["egi-1-0"]["junction-1"]
    found = failures(clock, make_driver(config, EXAMPLE.parent), config.check)
    assert "no port for ['junction-1']" in found["loads a mixed interval in time"]


@pytest.mark.parametrize(
    ("method", "checks"),
    [
        ("open", ["opens"]),
        ("prepare", ["keeps up with the attempts", LONG]),
        ("prepare_batch", ["keeps up with the attempts", LONG]),
        ("begin", [ON_TIME, LONG]),
        ("check_device", ["checks its device"]),
        ("calibrate", ["calibrates"]),
        ("cancel", ["drops ended demands"]),
        ("close", ["closes"]),
    ],
)
def test_a_method_that_raises_fails_its_own_checks(clock, method, checks):
    found = failures(clock, driver_with(**{method: fail}))
    assert found == dict.fromkeys(checks, f"{method} raised RuntimeError('no light')")


def test_the_usual_slips_are_caught(clock):
    first_row = driver_with(load=lambda self, schedule: schedule.start_us[0])
    assert list(failures(clock, first_row)) == ["loads an empty interval"]

    slow_load = driver_with(load=lambda self, schedule: clock.block(len(schedule) / 25))
    assert list(failures(clock, slow_load)) == ["loads a full interval in time"]

    slow_attempt = driver_with(prepare=lambda self, attempt: clock.block(0.03))
    assert "could not be handed over" in failures(clock, slow_attempt)["keeps up with the attempts"]

    unlocked = driver_with(open=lambda self, host: host.set_not_ready("unlocked"))
    assert failures(clock, unlocked) == {"is ready": "egi: unlocked"}


@pytest.mark.parametrize(
    ("each_s", "components", "said"),
    [
        (0.035, ["egi"], "it takes 35.0 ms an attempt, and one comes every 20 ms"),
        (0.015, ["a", "b"], "it takes 15.0 ms an attempt, and one comes every 10 ms"),
        (0.015, ["egi"], None),
    ],
)
def test_a_long_lead_does_not_hide_a_growing_backlog(clock, each_s, components, said):
    driver = driver_with(lead_us=600_000, prepare=lambda *_: clock.block(each_s))
    found = failures(clock, driver, CheckConfig(components=components))
    assert found.get("keeps up with the attempts") == said


def test_a_lead_that_is_set_on_opening_counts(clock):
    leads_us = []
    driver = driver_with(
        open=lambda self, host: setattr(self, "lead_us", 300_000),
        prepare=lambda self, attempt: leads_us.append(attempt.start_us - clock()),
    )
    assert failures(clock, driver) == {}
    assert max(leads_us) == pytest.approx(300_000, abs=1000)


def test_a_batch_is_judged_by_the_time_that_it_covers(clock):
    def taking(each_s):
        return driver_with(
            lead_us=600_000, prepare_batch=lambda _, batch: clock.block(each_s * len(batch))
        )

    assert failures(clock, taking(0.015)) == {}
    assert (
        "takes 35.0 ms an attempt" in failures(clock, taking(0.035))["keeps up with the attempts"]
    )


@pytest.mark.parametrize(("in_a_call", "skipped"), [(False, 8), (True, 7)])
def test_a_stall_of_the_host_is_not_blamed_on_the_driver(clock, in_a_call, skipped):
    def stall():
        clock.step_us += 200_000

    def prepare(self, attempt):
        if (attempt.interval, attempt.id) == (103, 5):
            stall() if in_a_call else asyncio.get_running_loop().call_later(0.005, stall)

    clock.step_us = 100_500_000
    findings = run_virtually(
        partial(check_driver, driver_with(prepare=prepare), "egi", CheckConfig(), clock)
    )
    (found,) = (each for each in findings if each.check == "keeps up with the attempts")
    assert found.result == "pass"
    assert found.detail.endswith(f"; {skipped} skipped for this host's delays")


def test_a_calibration_that_the_host_slept_through_fails_nothing(clock):
    def stall():
        clock.step_us += 1_300_000

    driver = driver_with(
        open=lambda *_: asyncio.get_running_loop().call_later(0.4, stall), calibrate=fail
    )
    assert failures(clock, driver) == {}


def test_a_driver_must_take_a_calibration_that_outlasts_its_interval(clock):
    def load(self, schedule):
        if (schedule.end_us > schedule.interval_us).any():
            fail()

    def calibrate(self, slot):
        lengths_us.append(slot.end_us - slot.start_us)
        clock.block((slot.end_us - clock()) / 1e6 + 0.001)

    lengths_us = []
    assert failures(clock, driver_with(calibrate=calibrate)) == {}
    assert lengths_us == [1_020_000, 20_000]
    assert list(failures(clock, driver_with(load=load))) == ["loads an interval that has begun"]


def test_intervals_that_the_host_slept_through_fail_no_load(clock):
    def load(self, schedule):
        if schedule.interval == 100:
            asyncio.get_running_loop().call_later(0.005, setattr, clock, "step_us", 105_000_000)
            clock.block(0.01)

    assert failures(clock, driver_with(load=load)) == {}


def test_a_driver_must_take_attempts_of_any_length(clock):
    def prepare(self, attempt):
        lengths_us[attempt.stream].add(attempt.end_us - attempt.start_us)
        if attempt.end_us - attempt.start_us > 500_000:
            fail()

    lengths_us = {False: set(), True: set()}
    assert list(failures(clock, driver_with(prepare=prepare))) == [LONG]
    assert lengths_us[False] == {20_000}
    assert len(lengths_us[True]) > 2
    assert max(lengths_us[True]) == 1_000_000


def test_a_driver_that_names_channels_must_run_them_side_by_side(clock):
    config = read_config(EXAMPLE)
    one_at_a_time = make_driver(config, EXAMPLE.parent)
    one_at_a_time.features = ["channels"]
    found = failures(clock, one_at_a_time, config.check)
    assert list(found) == [ON_TIME, SIDE_BY_SIDE]
    assert "booked twice" in found[SIDE_BY_SIDE]


def test_each_channel_is_judged_as_a_thread_of_its_own(clock):
    def prepare(self, attempt):
        seen.add(attempt.channel)
        clock.block(1 if attempt.channel == slow else 0.015)

    driver, seen, slow = driver_with(features=["channels"], prepare=prepare), set(), None
    assert failures(clock, driver, CheckConfig(components=["a", "b"], channels=4)) == {}
    assert seen == {0, 1, 2, 3}
    slow = 1
    assert "4 of 5 attempts could not be handed over" in failures(clock, driver)[SIDE_BY_SIDE]


def test_channels_and_features_that_the_driver_cannot_have_are_named(clock):
    with pytest.raises(ConfigError, match="channels is 2, but the driver's features lack"):
        failures(clock, driver_with(), CheckConfig(channels=2))
    with pytest.raises(BadArgument, match="'chanels' is not a feature"):
        failures(clock, driver_with(open=lambda self, host: setattr(self, "features", "chanels")))


def test_a_component_that_no_path_crosses_is_named(clock):
    with pytest.raises(ConfigError, match="no path runs through 'egi'"):
        failures(clock, driver_with(), CheckConfig(paths=[["a", "other", "b"]]))


def test_lateness_and_switching_time_are_reported(clock):
    found = findings(
        clock, driver_with(begin=taking(clock, 0.004), end=taking(clock, 0.002)), SETUP
    )
    assert {found[ON_TIME].result, found[SWITCHES].result} == {"pass"}
    assert re.fullmatch(r"begin late by .* 2.0 ms at most; end late by .*", found[ON_TIME].detail)
    assert found[SWITCHES].detail.endswith("6.0 ms at most; setup_s allows 10 ms")


@pytest.mark.parametrize(
    ("begin_s", "end_s", "said"),
    [
        (0.01, 0, None),
        (0.012, 0, "it takes 12.0 ms to switch, and setup_s allows 10 ms"),
        (0.05, 0, "it takes 50.0 ms to switch, and setup_s allows 10 ms"),
        (0.007, 0.007, "it takes 14.0 ms to switch, and setup_s allows 10 ms"),
    ],
)
def test_a_device_must_switch_within_the_setup(clock, begin_s, end_s, said):
    driver = driver_with(begin=taking(clock, begin_s), end=taking(clock, end_s))
    assert failures(clock, driver, SETUP) == ({SWITCHES: said} if said else {})


def test_a_device_that_is_slow_only_now_and_then_fails(clock):
    driver = driver_with(begin=lambda _, attempt: clock.block(0.018 * (attempt.id % 5 == 0)))
    assert "it took up to 18.0 ms to switch" in failures(clock, driver, SETUP)[SWITCHES]


def test_stalls_during_begin_are_not_blamed_on_the_device(clock):
    def begin(self, attempt):
        clock.step_us += 30_000 * (attempt.id % 5 == 0)

    found = findings(clock, driver_with(begin=begin), SETUP)
    assert (found[ON_TIME].result, found[SWITCHES].result) == ("pass", "pass")
    assert "this host stalled" in found[ON_TIME].detail


def test_a_driver_with_only_prepare_is_told_how_early_it_comes(clock):
    found = findings(clock, driver_with(prepare=lambda *_: None))
    assert found[ON_TIME].result == "skip"
    assert re.search(r"had ended for \d\d of .* timed queue", found[ON_TIME].detail)


@pytest.mark.parametrize("load", [fail, lambda *_: None])
def test_a_calibration_slot_that_was_never_reached_fails(clock, load):
    found = failures(clock, driver_with(load=load, calibrate=lambda *_: None))
    said = "the slot of egi was never reached: load failed or was late"
    assert found.get("calibrates") == (said if load is fail else None)


@pytest.mark.parametrize(
    ("interval_s", "attempt_s", "attempts"),
    [(30, 0.02, 1500), (1800, 0.002, 500_000), (1, 0.13, None)],
)
def test_any_interval_of_a_testbed_is_checked_in_seconds(clock, interval_s, attempt_s, attempts):
    sizes = []
    driver = driver_with(load=lambda _, schedule: sizes.append(len(schedule)))
    assert failures(clock, driver, CheckConfig(interval_s=interval_s, attempt_s=attempt_s)) == {}
    assert sizes[5:] == ([attempts, 0] if attempts else [])


@pytest.mark.parametrize(
    ("each_s", "row_s", "failed"), [(1.3, 0, []), (0, 0.025, ["loads an interval of real size"])]
)
def test_a_load_is_judged_by_the_testbeds_interval(clock, each_s, row_s, failed):
    def load(self, schedule):
        clock.block(each_s + row_s * len(schedule))

    driver = driver_with(load=load, prepare=lambda *_: None, calibrate=lambda *_: None)
    assert list(failures(clock, driver, CheckConfig(interval_s=30))) == failed


def test_a_calibration_that_runs_through_the_next_slot_fails(clock):
    found = failures(clock, driver_with(calibrate=taking(clock, 1.2)))
    assert found["calibrates"].endswith("never reached: calibrate overran the slot before it")
