"""`arqon-agent` and its configuration."""

import json
import platform
import signal
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from agents.device.config import read_config
from agents.run import app
from tests.support.async_time import until

LAB = """
import atexit, os, pathlib
from agents import Driver

class Good(Driver):
    def __init__(self, marker="", gain=1):
        self.marker = marker
        if gain < 0:
            raise ValueError("the gain is negative")
    def load(self, schedule): ...
    def close(self):
        pathlib.Path(self.marker).touch()

class Idle(Driver): ...

class Awaits(Driver):
    async def load(self, schedule): ...

class Seconds(Good):
    lead_us = 0.05

class Unplugged(Good):
    def open(self, host):
        raise OSError("no such device")

class Chatty(Unplugged):
    def __init__(self):
        print("looking for the device")
        atexit.register(os.write, 1, b"goodbye from the vendor's library")
"""
GOOD = 'name = "hub"\ndriver = "lab_drivers:Good"\n'


@pytest.fixture
def config(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr("agents.run._log_at", lambda level: None)
    (tmp_path / "lab_drivers.py").write_text(LAB)
    (tmp_path / "lab_broken.py").write_text("\nimport no_such_vendor_library\n")
    yield tmp_path / "agent.toml"
    sys.modules.pop("lab_drivers", None)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (GOOD + 'endpiont = "x"', "line 3: unknown key endpiont; did you mean endpoint?"),
        (GOOD + "[check]\nintervall_s = 1", "line 4: unknown key check.intervall_s; did you mean"),
        (GOOD + "[options]\ngian = 1", "unknown key options.gian; did you mean gain?"),
        (GOOD + "[options]\ngain = -1", "the gain is negative"),
        (GOOD + 'endpoint = "nowhere"', "not an endpoint"),
        (GOOD + 'key = "absent.key"', "absent.key: No such file"),
        (GOOD + "name = 2", "line 3"),
        (GOOD + '"\\u001b[2J" = 1', "\\x1b[2J"),
        (GOOD + "x = " + "[" * 5000, "nested too deeply"),
        (GOOD + "#" * 2**20, "limit of 1 MiB"),
        ('name = "hub"', "agent.toml: driver is missing"),
        ('driver = "lab_drivers:Good"', "a name or a key file"),
        (GOOD.replace(":", "."), "module:Class"),
        (GOOD.replace("Good", "good"), "did you mean Good?"),
        (GOOD.replace("Good", "pathlib"), "not a subclass"),
        (GOOD.replace("lab_drivers", "lab_broken"), "lab_broken.py, line 2"),
        (GOOD.replace("Good", "Idle"), "overrides none"),
        (GOOD.replace("Good", "Awaits"), "load is async"),
        (GOOD.replace("Good", "Seconds"), "lead_us must be whole microseconds"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_bad_configuration_is_explained(config, text, said):
    config.write_text(text)
    result = CliRunner().invoke(app, ["run", str(config)])
    assert result.exit_code == 2, result.output
    assert said in result.stderr
    assert "\x1b" not in result.stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_a_file_reads_the_same_however_it_was_saved(config, encoding, newline):
    config.write_text(GOOD)
    clean = read_config(config)
    config.write_text(GOOD, encoding, newline=newline)
    assert read_config(config) == clean


def test_the_log_level_is_read_in_any_case(config):
    config.write_text(GOOD + 'log_level = "DEBUG"')
    assert read_config(config).log_level == "debug"


def test_a_device_that_does_not_open_fails_both_commands(config):
    config.write_text(GOOD.replace("Good", "Unplugged"))
    for command in ("run", "check"):
        result = CliRunner().invoke(app, [command, str(config)])
        assert (result.exit_code, "no such device" in result.output) == (1, True)


def test_what_a_driver_prints_stays_out_of_the_json(config):
    config.write_text(GOOD.replace("Good", "Chatty"))
    command = [sys.executable, "-m", "agents.run", "check", config, "--json"]
    checked = subprocess.run(command, capture_output=True, text=True)
    assert "no such device" in json.loads(checked.stdout)["checks"][0]["detail"]
    assert "looking for the device" in checked.stderr
    assert "goodbye" in checked.stderr


@pytest.mark.parametrize("driver", ["platform:Good", "platform:system", "platform.lab:Good"])
def test_a_file_that_an_installed_module_hides_is_named_with_it(config, driver):
    own = config.with_name("platform.py")
    own.write_text(LAB)
    config.write_text(GOOD.replace("lab_drivers:Good", driver))
    result = CliRunner().invoke(app, ["run", str(config)])
    assert f"imported from {platform.__file__}, which hides {own.resolve()}" in result.stderr


@pytest.mark.anyio
@pytest.mark.parametrize(("name", "outcome"), [("closed", (0, True)), ("no/such", (1, False))])
async def test_sigterm_closes_the_driver_and_exits_with_how_that_went(
    config, scripted, name, outcome
):
    marker = config.parent / name
    config.write_text(f'{GOOD}endpoint = "{scripted.endpoint}"\n[options]\nmarker = "{marker}"')
    with subprocess.Popen([sys.executable, "-m", "agents.run", "run", config]) as agent:
        try:
            await until(lambda: scripted.of("heartbeat"))
        finally:
            agent.send_signal(signal.SIGTERM)
    assert (agent.returncode, marker.exists()) == outcome


def test_nothing_heavy_is_imported():
    program = """
import sys, agents, agents.blocking
assert not {"rich", "typer"} & set(sys.modules)
import agents.run, agents.ctl.main
assert not {"scipy", "networkx", "numba"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], check=True)
