import json
import math
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from arqond.cli.main import app
from arqond.simulation.scenario.study import read_study
from arqond.simulation.sweep import extras
from arqond.simulation.sweep.runner import sweep
from tests.support.daemon import wait_for
from tests.support.patience import patient
from tests.support.scenarios import QKD, TWIN_BACKBONES, write_scenario

pytestmark = patient


def simulate(*arguments):
    return CliRunner().invoke(app, ["simulate", *map(str, arguments)])


def test_the_built_in_scenario_prints_its_totals():
    result = simulate("--json")
    totals = json.loads(result.stdout)
    assert totals["accepted"] == totals["satisfied"] > 50
    assert (totals["runs"], totals["missed"], result.stderr) == (1, 0, "")
    assert totals["settings"][0]["share_accepted"]["value"] == (
        totals["accepted"] / totals["submitted"]
    )


def test_options_sweep_and_the_table_compares_what_differs(tmp_path):
    pytest.importorskip("matplotlib")
    sweeping = ["--seeds", 2, "--bonus", "on", "--bonus", "OFF", "--policy", "direct"]
    plot = tmp_path / "sweep.svg"
    result = simulate(write_scenario(tmp_path), *sweeping, "--workers", 1, "--plot", plot)
    labels = [line[:9].strip() for line in result.stdout.splitlines()[2:4]]
    assert labels == ["bonus on", "bonus off"]
    assert "4 runs" in result.stdout
    assert "direct, bonus off" in plot.read_text()


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        (
            {"true_rate_factor": 0.01, "scheduling": {"interval_s": 60, "yield_test": False}},
            "missed without warning",
        ),
        ({"true_rate_factor": 0.5}, "told that their path yields too little"),
        ({"load": {"backbone_pairs": 0}}, "no two end nodes were given an application"),
        ({"load": {"backbone_pairs": 1, "scale": 1000}}, "most demands failed before admission"),
        ({"failure": [{"component": "fast", "at_s": 1200}]}, "of fast comes after the counted"),
        ({"random_failures": {"repair_s": 60}}, "[random_failures] has no effect"),
        ({"application": {"a": QKD, "b": QKD | {"window_s": 61}}}, "no pair runs b: window_s"),
        ({"application": {"a": QKD | {"expiry_s": 239}}}, "raise expiry_s to 240 or more"),
    ],
)
def test_results_that_could_mislead_come_with_a_warning(tmp_path, keys, warning):
    result = simulate(write_scenario(tmp_path, **keys))
    assert result.exit_code == 0
    assert warning in result.stderr


def test_failures_that_take_effect_bring_no_warning(tmp_path):
    keys = {"failure": [{"component": "fast", "at_s": 1199}], "random_failures": {"repair_s": 60}}
    result = simulate(write_scenario(tmp_path, **keys), "--failures-per-day", 1)
    assert (result.exit_code, result.stderr) == (0, "")


def test_a_calibration_that_does_not_fit_is_refused(tmp_path):
    network = TWIN_BACKBONES + '[calibration.relock]\ncomponents = ["fast"]\nduration_s = 61'
    result = simulate(write_scenario(tmp_path, network))
    assert (result.exit_code, result.stdout) == (2, "")
    assert "the calibration 'relock' can never run" in result.stderr
    assert "of 60 s: it lasts 61 s" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["absent.toml"], "absent.toml"),
        (["--service-error", "0.9"], "--service-error"),
        (["--service-error", "nan"], "--service-error"),
        (["--seeds", "0"], "--seeds"),
        (["--seeds", "99999", "--bonus", "on", "--bonus", "off"], "the limit is 100,000"),
        (["--plot", "figure.doc"], ".png"),
        (["--plot", "absent/figure.png"], "directory does not exist"),
        (["--out", "absent/runs.csv"], "cannot be written"),
        (["--out", "."], "not a regular file"),
    ],
)
def test_bad_input_is_refused_before_any_run(tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    result = simulate(*arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert cause in result.stderr


@pytest.mark.parametrize(("option", "extra"), [("--plot", "plot"), ("--dask", "dask")])
def test_an_absent_extra_is_named(tmp_path, monkeypatch, option, extra):
    monkeypatch.setattr(extras, "find_spec", lambda module: None)
    result = simulate(option, tmp_path / "unused.png")
    assert result.exit_code == 2
    assert f"pip install '.[{extra}]'" in result.stderr


def test_other_commands_start_without_the_simulator():
    heavy = "{'scipy', 'numba', 'matplotlib', 'distributed'}"
    code = f"import sys, arqond.cli.main; print(*{heavy} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "\n"


def test_a_killed_sweep_leaves_no_worker_and_resumes_to_the_same_rows(tmp_path):
    scenario, out = write_scenario(tmp_path), tmp_path / "runs.csv"
    command = [sys.executable, "-m", "arqond", "simulate", scenario, "--out", out]
    command += ["--seeds", "5000", "--workers", "2"]

    def has_rows():
        return out.exists() and out.read_text().count("\n") > 3

    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        try:
            # At the lowest priority a start can take minutes. The test's timeout ends a hang.
            wait_for(lambda: has_rows() or process.poll() is not None, math.inf)
            assert has_rows()
        finally:
            process.kill()
        # The workers hold this pipe too, so it ends only when they have.
        assert process.stdout.read() == b""
    study = read_study(scenario).swept(seeds=out.read_text().count("\n") + 1)
    assert dict(sweep(study, out=out)) == dict(sweep(study, out=tmp_path / "whole.csv"))
    assert out.read_bytes() == (tmp_path / "whole.csv").read_bytes()
