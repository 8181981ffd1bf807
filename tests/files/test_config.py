import json
import tomllib
from pathlib import Path

import pytest

from arqond.files.config import read_config
from arqond.model.settings import PolicyName
from arqond.reading.errors import FileError
from tests.support.checkout import ETC


@pytest.fixture
def config(write, monkeypatch):
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
    return lambda text="": read_config(write(f'network = "net.toml"\n{text}'))


def test_the_example_shows_every_default(config):
    defaults = config().model_dump(mode="json", exclude={"network", "state_dir"}, exclude_none=True)
    shown = tomllib.loads((ETC / "arqond.toml").read_text())
    assert shown == {"network": "dumbbell.toml", **defaults}


def test_paths_count_from_the_file(config, tmp_path, monkeypatch):
    read = config('[listen]\nkeys_dir = "../keys"')
    assert (read.network, read.state_dir) == (tmp_path / "net.toml", tmp_path / "state")
    assert read.listen.keys_dir == tmp_path.parent / "keys"
    monkeypatch.setenv("STATE_DIRECTORY", "/srv/one:/srv/two")
    assert config().state_dir == Path("/srv/one")
    assert config('state_dir = "mine"').state_dir == tmp_path / "mine"


def test_settings(config):
    text = '[scheduling]\ninterval_s = 0.2\npolicy = "Direct"\n[health]\nheartbeat_s = 0.25'
    settings = config(text).settings()
    assert (settings.interval_us, settings.policy) == (200_000, PolicyName.DIRECT)
    assert (settings.report_grace_us, settings.hold_down_us) == (500_000, 5_000_000)
    assert (settings.rate_margin, settings.max_share) == (0.05, 0.8)
    assert settings.yield_test
    assert not config("[scheduling]\nyield_test = false").settings().yield_test


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("[scheduling]\ninterval = 3", 3, "did you mean interval_s?"),
        ("interval_s = 3", 2, "belongs under [scheduling]"),
        ("[health]\nstate_dir = 'x'", 3, "belongs at the top"),
        ("path_model = 'waiting'", 2, "belongs at the top of the network file"),
        ("[scheduling]\npath_model = 'waiting'", 3, "belongs at the top of the network file"),
        ("[log]\nzzz = 1", 3, "the keys here are level, format"),
        ("[scheduling]\ninterval_s = 0.1", 3, "greater than or equal to 0.2"),
        ("[scheduling]\npolicy = 'best'", 3, "'packed' or 'direct'"),
        ("[scheduling]\nservice_error = 0.6", 2, "between min_service_error"),
        ("[health]\ndead_after_s = 1.99", 2, "at least twice heartbeat_s (1)"),
        ("[listen]\nhttp = 'localhost:5570'", 3, "both have port 5570"),
        ("[listen]\nkeys_dir = 'k'\nendpoint = 'tcp://*:9570'", 4, "both have port 9570"),
        ("[listen]\nhttp = 'localhost'", 3, "HOST:PORT"),
        ("[listen]\nhttp = 'localhost:70000'", 3, "HOST:PORT"),
        ("[listen]\nendpoint = '127.0.0.1:1'", 3, "tcp://HOST:PORT"),
        ("[listen]\nendpoint = 'tcp://*:5570'", 3, "from other computers"),
        ("[listen]\nendpoint = 'tcp://127.example:5570'", 3, "from other computers"),
        ("[listen]\nkeys_dir = 'k'\nhttp = '[::]:80'", 4, "from other computers"),
        ("[listen]\nkeys_dir = ''", 3, "should be a path"),
    ],
)
def test_refuses(config, text, line, cause):
    with pytest.raises(FileError) as caught:
        config(text)
    assert caught.value.line == line
    assert cause in caught.value.cause


@pytest.mark.parametrize(
    ("text", "endpoint", "http"),
    [
        ("endpoint = 'tcp://*:1'\nkeys_dir = 'k'", "tcp://*:1", ("127.0.0.1", 9570)),
        ("endpoint = 'tcp://localhost:0'\nhttp = '[::1]:0'", "tcp://127.0.0.1:0", ("::1", 0)),
        ("http = '127.0.0.2:5570'", "tcp://127.0.0.1:5570", ("127.0.0.2", 5570)),
        ("endpoint = 'tcp://lo:0'\nhttp = 'localhost:0'", "tcp://lo:0", ("localhost", 0)),
        ("endpoint = 'ipc://s'\nhttp = '*:2'\nallow_insecure = true", "ipc://s", ("0.0.0.0", 2)),
    ],
)
def test_addresses(config, text, endpoint, http):
    listen = config(f"[listen]\n{text}").listen
    assert (listen.endpoint, listen.http_address) == (endpoint, http)


def test_two_heartbeats_are_enough(config):
    assert config("[health]\nheartbeat_s = 0.3\ndead_after_s = 0.6").health.dead_after_s == 0.6


def test_check_reads_the_network_too(arqond, write):
    path = write('network = "net.toml"\n[scheduling]\ninterval_s = 1\n[listen]\nkeys_dir = "k"')
    result = arqond("check", path)
    assert result.exit_code == 2
    assert "line 1: network " in result.stderr
    calibration = '[calibration.c]\ncomponents = ["egi-0-0"]\nduration_s = 1'
    write((ETC / "dumbbell.toml").read_text() + calibration, "net.toml")
    report = json.loads(arqond("check", path, "--json").stdout)
    assert (report["kind"], len(report["network"]["end_nodes"])) == ("configuration", 15)
    no_keys, too_long = report["warnings"]
    assert "no key yet" in no_keys
    assert too_long.endswith("time from demands: c (100%).")
