"""The device driver against a real plane process, with no controller."""

import json
import os
import signal
import subprocess
import sys
from dataclasses import asdict, replace
from functools import partial
from unittest.mock import ANY

import msgpack
import pytest
import zmq
from typer.testing import CliRunner

from agents import Attempt, Host
from agents.units import wall_clock_us
from arqond.model.network import Egi, EndNode, Network
from arqond.model.schedule import TaskEntry
from arqond.reading.errors import FileError
from hardware_stubs.config import StubError, read_config
from hardware_stubs.demo.processes import free_ports
from hardware_stubs.devices import DeviceStub, Switch
from hardware_stubs.main import app
from hardware_stubs.plane.client import ask
from hardware_stubs.plane.messages import Arm, AskCounts, Job, Setting, Shot, Traits, encode
from hardware_stubs.plane.server import Plane
from tests.support.daemon import wait_for

NETWORK = Network(
    egis={"egi": Egi("hub", 1e6, 0.9, 1000)},
    end_nodes={name: EndNode(("egi",)) for name in "abc"},
)
TASK = TaskEntry(1, 0, ("a", "egi", "b"), ("a", "b"), 1000, 0, 1, 1000, 0.9)
OTHER = replace(TASK, demand=2, path=("a", "egi", "c"), neighbours=("a", "c"))


def attempt(start_us, task=TASK):
    return Attempt("egi", start_us, 0, start_us, start_us + 11_000, False, task)


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    file = tmp_path_factory.mktemp("stubs") / "stubs.toml"
    file.with_name("network.json").write_text(json.dumps({"network": asdict(NETWORK)}))
    plane = f"tcp://127.0.0.1:{free_ports(1)[0]}"
    lines = ['network = "network.json"', f'plane = "{plane}"', 'external = ["a", "b", "c"]']
    file.write_text("\r\n".join(lines), "utf-8-sig")
    process = subprocess.Popen([sys.executable, "-m", "hardware_stubs", "plane", "--config", file])
    try:
        ask(plane, AskCounts(), 60)
        yield file
    finally:
        process.terminate()
        assert process.wait() == 0


@pytest.fixture
def command(config, monkeypatch):
    monkeypatch.setattr("hardware_stubs.main.ask", partial(ask, timeout_s=60))
    return lambda *words: CliRunner().invoke(app, words, env={"ARQON_STUBS": str(config)})


@pytest.fixture
def hub(config, command):
    driver, host = DeviceStub(str(config)), Host("hub", wall_clock_us, lambda: None)
    host.components = ("egi",)
    # Hearing of the failure shows that the stub has reached the plane.
    command("fail", "hub")
    driver.open(host)
    wait_for(lambda: host.not_ready() == {"egi": "told to fail"})
    yield driver, host
    driver.close()


def test_a_stub_fails_and_drifts_when_told_and_measures_its_true_rate(hub, command, stalls):
    driver, host = hub
    skipped, unarmed = [], attempt(wall_clock_us() + 100_000)
    host.skipped = skipped.extend
    driver.prepare_batch([unarmed])
    assert command("drift", "egi", "0.25").exit_code == 0
    wait_for(lambda: not host.not_ready())

    def counts():
        return json.loads(command("tally").output)

    def armed_in_time():
        late_arms = counts()["late_arms"]
        host.measurements.clear()
        soon = attempt(wall_clock_us() + 500_000)
        driver.prepare_batch([soon])
        wait_for(lambda: host.measurements)
        assert wall_clock_us() >= soon.end_us
        wait_for(lambda: counts()["packets"] or counts()["late_arms"] > late_arms)
        assert counts()["late_arms"] == late_arms

    stalls.retry(armed_in_time, allowed_s=0.5, disk=False)
    [measurement] = host.measurements
    assert skipped == [unarmed]
    assert measurement.duration_us == 10_000
    assert measurement.pairs == pytest.approx(2500, abs=300)
    assert measurement.fidelity == pytest.approx(0.9, abs=0.04)
    assert counts().items() >= {"packets": 1, "attempts": 1, "conflicts": 0}.items()


def test_a_switch_joins_one_pair_of_its_own_ports_at_a_time():
    switch = Switch({"a", "b", "c"})
    stranger = replace(TASK, neighbours=("a", "z"))
    asked = [attempt(0), attempt(10_999, OTHER), attempt(11_000, OTHER), attempt(30_000, stranger)]
    joined = [switch.set_for(each).task.neighbours for each in asked]
    assert joined == [("a", "b"), ("a", "b"), ("a", "c"), ("a", "c")]


def test_a_switch_joins_other_ports_on_another_channel_meanwhile():
    switch, beside = Switch({"a", "b", "c"}), replace(OTHER, channel=1)
    asked = [attempt(0), attempt(1, beside), attempt(2, replace(TASK, channel=1))]
    joined = [switch.set_for(each).task.neighbours for each in asked]
    assert joined == [("a", "b"), ("a", "c"), ("a", "c")]


def test_a_released_end_node_gets_heralds_as_it_knows_them(config):
    job = Job(demand=9, path=("c", "b"), setup_us=0, minsep_us=0, pairs=1, window_us=1)

    def heralds(socket):
        end_us = wall_clock_us() + 100_000
        setting = Setting(job=job, neighbours=("b",), shots=(Shot(1, end_us, end_us - 1, end_us),))
        socket.send(encode(Arm(component="c", armed_us=0, traits=Traits(), settings=(setting,))))
        return socket.poll(300) and msgpack.unpackb(socket.recv())

    with zmq.Context.instance().socket(zmq.DEALER) as socket:
        socket.connect(read_config(config).plane)
        socket.send(msgpack.packb({"type": "hello", "component": "c"}))
        assert msgpack.unpackb(socket.recv())["type"] == "condition"
        message = wait_for(lambda: heralds(socket))
    assert message == {"type": "heralds", "outcomes": [[9, 1, ANY, 0, 1.0]]}


def test_the_plane_outlives_what_it_cannot_read(config):
    endpoint = read_config(config).plane
    with zmq.Context.instance().socket(zmq.DEALER) as socket:
        socket.connect(endpoint)
        for frames in ([b""], [b"\xc1"], [b"a", b"b"], [b"\x81\xa4type\xa3arm"]):
            socket.send_multipart(frames)
        socket.send(b"\x81\xa4type\xa9ask_tally")
        assert socket.poll(20_000)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["run", "hubb"], "did you mean hub?"),
        (["run", "egi"], "name its hub, hub"),
        (["run", "hub", "--keys-dir", "nowhere"], "hub.key: No such file"),
        (["run", "a", "--keys-dir", "nowhere"], "a.key: No such file"),
        (["drift", "a", "0.5"], "no rate to drift"),
        (["drift", "egi", "nan"], "between 0 and 1000"),
        (["tally", "--config", "nowhere.toml"], "nowhere.toml: No such file"),
    ],
)
def test_bad_commands_name_their_cause(command, words, cause):
    result = command(*words)
    assert result.exit_code == 2
    assert cause in result.output


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('netwrk = "n.toml"', "line 1: unknown key netwrk; did you mean network?"),
        ('network = "n.toml"\n[traffic]\npause = 1', "did you mean pause_s?"),
        ('network = "n.toml"\n[traffic]\nshare = 2', "traffic.share"),
        ('network = "n.toml"\n[traffic.application.qkd]\nsteam = true', "did you mean stream?"),
        ('network = "n.toml"\n[traffic.application.qkd]\nshare = 25', "application.qkd.share"),
        ('network = "n.toml"\ntraffic.application.a = {share = 0, stream = false}', "is always a"),
        ("network = n.toml", "line 1: not TOML"),
    ],
)
def test_bad_configurations_name_their_cause(tmp_path, text, cause):
    (tmp_path / "stubs.toml").write_text(text)
    with pytest.raises(FileError) as raised:
        read_config(tmp_path / "stubs.toml")
    assert cause in str(raised.value)


def test_a_plane_does_not_take_an_ipc_path_from_its_owner(config, tmp_path_factory):
    endpoint = f"ipc://{tmp_path_factory.mktemp('ipc')}/plane"
    with zmq.Context() as context, context.socket(zmq.ROUTER) as owner:
        owner.bind(endpoint)
        with pytest.raises(StubError, match=r"cannot listen.*in use"):
            Plane(read_config(config).model_copy(update={"plane": endpoint}), NETWORK)


def test_a_plane_whose_address_is_in_use_exits_so_that_its_unit_tries_again(config, monkeypatch):
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    result = CliRunner().invoke(app, ["plane"], env={"ARQON_STUBS": str(config)})
    assert result.exit_code == os.EX_TEMPFAIL, result.output
