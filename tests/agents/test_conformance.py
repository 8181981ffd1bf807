"""The conformance check passes a sound driver and catches each kind of fault."""

from functools import partial

import anyio
import pytest
from typer.testing import CliRunner

from agents import Driver
from agents.config import ConfigError, Sample, make_driver, read_config
from agents.conformance import check_driver
from agents.run import app
from tests.support.async_time import VirtualLoop, run_virtually
from tests.support.checkout import ETC

EXAMPLE = ETC / "agent.toml"


def failures(clock, driver, sample=None):
    clock.step_us = 100_500_000
    findings = run_virtually(lambda: check_driver(driver, "egi", sample or Sample(), clock))
    return {finding.check: finding.detail for finding in findings if finding.result == "fail"}


def driver_with(**methods):
    return type("Tried", (Driver,), {"load": lambda self, schedule: None} | methods)()


def fail(*arguments):
    raise RuntimeError("no light")


def test_the_example_conforms(clock, monkeypatch):
    clock.step_us = 100_500_000
    monkeypatch.setattr("agents.run._log_at", lambda level: None)
    monkeypatch.setattr("agents.run.check_driver", partial(check_driver, clock=clock))
    monkeypatch.setattr(
        "anyio.run", partial(anyio.run, backend_options={"loop_factory": VirtualLoop})
    )
    result = CliRunner().invoke(app, ["check", str(EXAMPLE)])
    assert (result.exit_code, result.stdout.count("pass ")) == (0, 8)


def test_the_example_fails_when_a_port_is_unplugged(clock):
    config = read_config(EXAMPLE)
    del config.options["ports"]["egi-1-0"]["junction-1"]
    found = failures(clock, make_driver(config, EXAMPLE.parent), config.check)
    assert "no port for ['junction-1']" in found["loads a mixed interval in time"]


@pytest.mark.parametrize(
    ("method", "check"),
    [
        ("open", "opens"),
        ("prepare", "keeps up with the attempts"),
        ("prepare_batch", "keeps up with the attempts"),
        ("calibrate", "calibrates"),
        ("cancel", "drops ended demands"),
        ("close", "closes"),
    ],
)
def test_a_method_that_raises_fails_its_own_check(clock, method, check):
    found = failures(clock, driver_with(**{method: fail}))
    assert found == {check: f"{method} raised RuntimeError('no light')"}


def test_the_usual_slips_are_caught(clock):
    first_row = driver_with(load=lambda self, schedule: schedule.start_us[0])
    assert list(failures(clock, first_row)) == ["loads an empty interval"]

    slow_load = driver_with(load=lambda self, schedule: clock.block(len(schedule) / 25))
    assert list(failures(clock, slow_load)) == ["loads a full interval in time"]

    slow_attempt = driver_with(prepare=lambda self, attempt: clock.block(0.03))
    assert "could not be handed over" in failures(clock, slow_attempt)["keeps up with the attempts"]

    unlocked = driver_with(open=lambda self, host: host.set_not_ready("unlocked"))
    assert failures(clock, unlocked) == {"is ready": "egi: unlocked"}


def test_a_component_that_no_path_crosses_is_named(clock):
    with pytest.raises(ConfigError, match="no path runs through 'egi'"):
        failures(clock, driver_with(), Sample(paths=[["a", "other", "b"]]))
