"""The mock switch, its commands, and the check of a driver by the mock's log."""

import json
import re
import subprocess
import sys
import time

import anyio
import numpy as np
import pytest
import tomli_w
from typer.testing import CliRunner

from agents import ComponentSchedule, Driver, Host, attempts_of
from agents.device.config import read_config
from agents.device.executor import Executor
from agents.units import wall_clock_us
from hardware_stubs.main import app
from hardware_stubs.network_file import read_network
from hardware_stubs.switch.audit import first_wrong_us
from hardware_stubs.switch.optics import Entry, Optics, read_log
from tests.support.checkout import ETC
from tests.support.switch import Bench, on_socket, task_between

pytest.importorskip("pyvisa")

from agents.drivers.switch import OpticalSwitch
from agents.drivers.switch.options import read_options
from hardware_stubs.switch.gaps import gaps_in

SAMPLE = ETC / "switch.toml"


def test_no_light_passes_while_a_mirror_moves():
    log = []
    optics = Optics(10, log.append)
    optics.join((1, 17), 0)
    optics.join((2, 18), 1)
    optics.join((3, 18), 5)
    assert (optics.ordered, optics.settled_us, log) == ([(1, 17), (3, 18)], 15, [])
    optics.join((1, 17), 30)
    optics.advance(100)
    both = {(1, 17), (3, 18)}
    assert log == [(10, {(1, 17)}), (15, both), (30, {(3, 18)}), (40, both)]
    assert read_log("".join(entry.as_line() + "\n" for entry in log) + '{"at') == log


def test_the_polatis_joins_inputs_only_to_outputs():
    switch = Bench()
    for command, state in [
        ("conn:add (@1),(@2)", "(@),(@)"),
        ("conn:add (@17),(@1)", "(@),(@)"),
        ("conn:add (@1),(@33)", "(@),(@)"),
        ("CONN:ADD (@1,2),(@18,17)", "(@1,2),(@18,17)"),
        ("conn:sub (@1),(@18)", "(@2),(@17)"),
        ("conn:only (@3),(@19)", "(@3),(@19)"),
        ("disc:all", "(@),(@)"),
    ]:
        assert switch.hear(f":oxc:swit:{command}") is None
        assert switch.hear(":oxc:swit:conn:stat?") == f"{state}\r\n"


@pytest.mark.parametrize(
    ("from_us", "to_us", "wrong_us"), [(10, 20, None), (9, 20, 9), (10, 21, 20), (25, 40, 25)]
)
def test_the_audit_finds_the_first_dark_moment(from_us, to_us, wrong_us):
    log = [Entry(10, {(1, 17)}), Entry(15, {(1, 17), (2, 18)}), Entry(20, set())]
    assert first_wrong_us([*log, Entry(30, {(1, 17)})], {(1, 17)}, from_us, to_us) == wrong_us


class PrepareOnly(Driver):
    """It does the right thing, but as soon as it hears of an attempt."""

    def __init__(self, **options):
        switch = OpticalSwitch(**options)
        self.open, self.close, self._switch = switch.open, switch.close, switch

    def prepare(self, attempt):
        self._switch.begin(attempt)


def misswitched(kind):
    """Which of four attempts, back to back on alternate pairs, lacked their ports."""
    switch, ports = Bench(), {"egi": {"own": [17, 18], "inputs": {"a": 1, "b": 2, "c": 3}}}
    tasks = tuple(task_between("a", other, setup_us=140_000) for other in "bc")
    rows = np.arange(4, dtype=np.int32)

    async def play(driver):
        host = Host("hub", wall_clock_us, lambda: None)
        host.components = ("egi",)
        executor = Executor(driver, host, lambda schedule: None)
        async with executor.running():
            start_us = wall_clock_us() + 200_000 * (rows.astype(np.int64) + 1)
            columns = rows % 2, start_us, start_us + 200_000, rows < 0, rows
            executor.offer(schedule := ComponentSchedule("egi", 0, 2**52, tasks, *columns))
            await anyio.sleep(schedule.end_us[-1] / 1e6 - time.time() + 0.01)
        return schedule

    with on_socket(switch) as address:
        schedule = anyio.run(play, kind(preset="polatis", address=address, ports=ports))
    return [
        each.id
        for each in attempts_of(schedule)
        if first_wrong_us(
            switch.log, {(1, 17), (2 + each.id % 2, 18)}, each.generation_us, each.end_us
        )
    ]


@pytest.mark.parametrize(("kind", "wrong"), [(OpticalSwitch, []), (PrepareOnly, [0, 1, 2])])
def test_the_audit_fails_a_driver_that_switches_in_prepare(stalls, kind, wrong):
    def trial():
        assert misswitched(kind) == wrong

    stalls.retry(trial, Driver.lead_us / 1e6, disk=False)


def test_a_user_starts_the_mock_upsets_it_and_checks_the_sample(tmp_path, stalls):
    def upset(how):
        return CliRunner().invoke(app, ["switch", "upset", how, "--port", port])

    def check():
        command = [sys.executable, "-m", "agents.run", "check", "--json", file]
        result = subprocess.run(command, capture_output=True, text=True)
        assert json.loads(result.stdout)["passed"], result.stdout

    command = [sys.executable, "-m", "hardware_stubs", "switch", "run", "polatis", "--port", "0"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as mock:
        try:
            port = re.search(r"::(\d+)::", mock.stderr.readline())[1]
            assert [upset(how).exit_code for how in ("hang", "mend")] == [0, 0]
            config = read_config(SAMPLE).model_dump(exclude_none=True)
            config["options"]["address"] = config["options"]["address"].replace("5025", port)
            config["check"] |= {"interval_s": 1.25, "attempt_s": 0.125}
            (file := tmp_path / "switch.toml").write_text(tomli_w.dumps(config))
            stalls.retry(check, 0.06, disk=False)
        finally:
            mock.terminate()
        log = read_log(mock.stdout.read())
    assert (mock.returncode, log[-1].joined) == (0, set())
    assert {pair[0] for entry in log for pair in entry.joined} == set(range(1, 13))
    assert "no mock switch answers" in upset("mend").stderr


def test_a_map_is_checked_against_the_network_before_anything_runs():
    result = CliRunner().invoke(app, ["switch", "ports", str(SAMPLE), str(ETC / "dumbbell.toml")])
    assert (result.exit_code, result.stdout) == (0, "The map can serve every attempt of hub-0.\n")


def test_every_gap_in_a_map_is_listed(tmp_path):
    (file := tmp_path / "network.toml").write_text("""
        egi.egi = { hub = "hub", rate_hz = 300, fidelity = 0.95, channels = 2 }
        egi.other = { hub = "hub", rate_hz = 300, fidelity = 0.95 }
        end_node.a.egis = ["egi", "other"]
        end_node.b.egis = ["egi", "other"]
        end_node.c.egis = ["egi"]
        end_node.d.egis = ["egi"]
        end_node.erin.egis = ["egi"]
        path = [{ via = ["b", "egi", "c"], allowed = false }]
    """)
    ports = {
        "egi": {"inputs": {"a": 1, "Erin": 2}, "outputs": {"b": 17, "c": 18, "d": 19}},
        "others": {"inputs": {"a": 1}, "outputs": {"b": 17}},
    }
    options = read_options({"preset": "polatis", "address": "", "ports": ports})
    assert list(gaps_in(options, "hub", read_network(file))) == [
        "hub has no component 'others'; did you mean other?",
        "options.ports.egi has no port for 'erin'",
        "options.ports.egi names 'Erin', which is not its neighbour; did you mean erin?",
        "options.ports.egi has 1 channel, but the network file gives it 2",
        "options.ports.egi cannot join 'b' to 'd', as both are outputs",
        "options.ports.egi cannot join 'c' to 'd', as both are outputs",
        "options.ports has no table for 'other'; did you mean others?",
    ]
