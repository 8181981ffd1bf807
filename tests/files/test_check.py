"""What `arqond check` says beyond a file's own faults."""

import json

import pytest

from arqond.files.keys import KeysDirectory
from tests.support.checkout import ETC


@pytest.fixture
def warnings(arqond, write):
    def warnings(config="", network=""):
        write((ETC / "dumbbell.toml").read_text() + network, "net.toml")
        result = arqond("check", write(f'network = "net.toml"\n{config}'), "--json")
        assert result.exit_code == 0
        return json.loads(result.stdout)["warnings"]

    return warnings


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("agent.toml", "arqon-agent check {}"),
        ("stubs.toml", "ARQON_STUBS={} arqon-stub run NAME"),
        ("scenarios/dumbbell.toml", "arqond simulate {}"),
        ("scenarios/random.toml", "arqond simulate {}"),
    ],
)
def test_another_commands_file_is_sent_there(arqond, monkeypatch, name, command):
    monkeypatch.chdir(ETC)
    result = arqond("check", name)
    assert result.exit_code == 2
    assert result.stderr.endswith(f" with `{command.format(name)}`\n")


def test_a_stray_key_does_not_make_a_configuration_foreign(arqond, write):
    result = arqond("check", write('network = "n"\ndriver = "x"\n[listen]'))
    assert "line 2: unknown key driver" in result.stderr


def test_keys_that_the_daemon_could_not_start_with_are_a_warning(warnings, tmp_path):
    config, keys = '[listen]\nkeys_dir = "keys"', tmp_path / "keys"
    keys.mkdir()
    (absent,) = warnings(config)
    assert "server.key: there is no key yet; make one with `arqond keys add`" in absent
    KeysDirectory(keys).add("op", "operator", tmp_path / "op.key")
    assert warnings(config) == []
    (keys / "server.key").write_text("")
    (damaged,) = warnings(config)
    assert "server.key: public_key is missing" in damaged


@pytest.mark.parametrize(
    ("duration_s", "every", "named"), [(15, 2880, ["relock (50%)."]), (15, 1, []), (7, 2880, [])]
)
def test_a_long_calibration_that_skips_intervals_is_a_warning(warnings, duration_s, every, named):
    table = f'components = ["egi-0-0"]\nduration_s = {duration_s}\nevery = {every}'
    found = warnings(network=f"[calibration.relock]\n{table}")
    assert [each.partition("every interval from demands: ")[2] for each in found] == named
