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


def calibration(name, duration_s, rhythm=""):
    return f'[calibration.{name}]\ncomponents = ["egi-0-0"]\nduration_s = {duration_s}\n{rhythm}\n'


@pytest.mark.parametrize(
    ("interval_s", "duration_s", "rhythm", "named"),
    [
        (30, 15, "every = 2880", []),
        (30, 20, "period_s = 600", []),
        (30, 15, "", ["relock (50%)."]),
        (110, 20, "period_s = 600", ["relock (18%; another interval_s could make it 3%)."]),
    ],
)
def test_a_costly_calibration_is_a_warning(warnings, interval_s, duration_s, rhythm, named):
    config = f"[scheduling]\ninterval_s = {interval_s}"
    found = warnings(config, calibration("relock", duration_s, rhythm))
    assert [each.partition("time from demands: ")[2] for each in found] == named


@pytest.mark.parametrize(
    ("tables", "cause", "by_itself"),
    [
        (calibration("a", 40), "'a' can never run with intervals of 30 s: it lasts 40 s", 0),
        (
            calibration("a", 2, "period_s = 60") + calibration("b", 100, "every = 2880"),
            "'b' can never run: it lasts 100 s, but 'a' leaves 'egi-0-0' free for at most 58 s",
            2,
        ),
        (
            "".join(calibration(name, 24, "period_s = 60") for name in "abc"),
            "'a', 'b', 'c' cannot all run: together they need 120.0%",
            2,
        ),
    ],
    ids=range(3),
)
def test_a_calibration_that_can_never_run_is_an_error(arqond, write, tables, cause, by_itself):
    network = write((ETC / "dumbbell.toml").read_text() + tables, "net.toml")
    result = arqond("check", write('network = "net.toml"'), "--json")
    assert (result.exit_code, result.stdout) == (2, "")
    assert "net.toml: " in result.stderr and cause in result.stderr
    assert arqond("check", network).exit_code == by_itself


def test_the_calendar_is_shown(arqond, write):
    tables = calibration("relock", 20, "period_s = 610") + (
        '[maintenance.clean]\ncomponents = ["egi-0-0"]\nstart = 2027-01-05T08:00:00+01:00\n'
        'duration_s = 7200\nrepeat = "FREQ=WEEKLY"\n'
        '[group."[red]"]\nmembers = ["node-0", "node-1"]\nmax_share = 0.5\n'
    )
    write((ETC / "dumbbell.toml").read_text() + tables, "net.toml")
    shown = " ".join(arqond("check", write('network = "net.toml"')).stdout.split())
    assert "relock egi-0-0 20 every 610 s 600 5 1 interval" in shown
    assert "clean egi-0-0 Tue 2027-01-05 08:00:00 +01:00 7200 FREQ=WEEKLY" in shown
    assert "[red] node-0, node-1 0.5 -" in shown
    assert "ignores summer time; name a timezone: clean." in shown
    assert "is over" not in shown


def test_maintenance_that_is_over_gets_a_warning(arqond, write):
    table = '[maintenance.clean]\ncomponents = ["egi-0-0"]\nstart = 2020-01-05T08:00:00Z\n'
    network = write((ETC / "dumbbell.toml").read_text() + table + "duration_s = 60\n", "net.toml")
    assert "check its year, or remove it: clean." in " ".join(
        arqond("check", network).stdout.split()
    )


@pytest.mark.parametrize(
    ("name", "count", "spare"),
    [
        ("egi-0-0", 2, ""),
        ("egi-0-0", 8, "egi-0-0 (3 of 8)."),
        ("node-0", 2, "node-0 (1 of 2)."),
        ("backbone-0", 4, "backbone-0 (1 of 4)."),
    ],
)
def test_channels_are_shown_with_a_warning_of_those_that_cannot_be_used(
    arqond, write, name, count, spare
):
    text = (ETC / "dumbbell.toml").read_text()
    network = write(text.replace(f".{name}]", f".{name}]\nchannels = {count}"))
    shown = " ".join(arqond("check", network).stdout.split())
    assert "Multiplexed Channels" in shown and f" {name} {count} " in shown
    warnings = json.loads(arqond("check", network, "--json").stdout)["warnings"]
    assert "".join(each.partition("of their own: ")[2] for each in warnings) == spare
