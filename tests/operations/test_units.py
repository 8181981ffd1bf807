import os
import re
import sys
from pathlib import Path

import pytest

from arqond.cli.errors import BAD_INPUT
from tests.operations.tools import needs, run
from tests.operations.units import UNITS, settings
from tests.support.checkout import ROOT


def verify(directory, texts):
    """`verify` wants the programs to exist, so it is shown this environment's."""
    for name, text in texts.items():
        text = text.replace("/usr/local/bin", str(Path(sys.executable).parent))
        (directory / name).write_text(text)
    return run("systemd-analyze", "verify", "--recursive-errors=no", *directory.iterdir())


@needs("systemd-analyze")
def test_the_units_verify_without_a_remark(tmp_path):
    assert verify(tmp_path, {unit.name: unit.read_text() for unit in UNITS}) == ""


@needs("systemd-analyze")
def test_a_misspelt_setting_would_not_verify(tmp_path):
    text = (ROOT / "systemd/arqond.service").read_text().replace("WatchdogSec", "WatchDogSec")
    with pytest.raises(AssertionError, match="WatchDogSec"):
        verify(tmp_path, {"arqond.service": text})


@needs("systemd-analyze")
@pytest.mark.parametrize("unit", UNITS, ids=lambda unit: unit.name)
def test_exposure_is_two_at_most(unit):
    report = run("systemd-analyze", "security", "--offline=true", "--threshold=20", unit)
    assert float(re.search(r"Overall exposure level.*: ([\d.]+)", report)[1]) <= 2.0


@pytest.mark.parametrize("unit", UNITS, ids=lambda unit: unit.name)
def test_a_unit_follows_time_sync_and_does_not_loop_on_bad_input(unit):
    found = settings(unit.read_text())
    assert "time-sync.target" in found["After"][0].split()
    assert str(BAD_INPUT) in found["RestartPreventExitStatus"][0].split()
    assert str(os.EX_TEMPFAIL) not in found["RestartPreventExitStatus"][0].split()


def test_the_daemon_may_compile_and_outlive_a_worker():
    found = settings((ROOT / "systemd/arqond.service").read_text())
    assert not found.keys() & {"MemoryDenyWriteExecute", "ProcSubset"}
    assert f"NUMBA_CACHE_DIR=%C/{found['CacheDirectory'][0]}" in found["Environment"]
    assert (found["KillMode"], found["OOMPolicy"]) == (["mixed"], ["continue"])
