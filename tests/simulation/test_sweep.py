import csv
import re
import socket

import pytest

from arqond.reading.errors import FileError
from arqond.simulation.sweep import results
from arqond.simulation.sweep import runner as sweeping
from arqond.simulation.sweep.executors import dask_cluster
from arqond.simulation.sweep.extras import SimulationError
from arqond.simulation.sweep.results import open_results
from arqond.simulation.sweep.runner import sweep
from tests.support.cluster import local_cluster
from tests.support.patience import PROCESS_S, patient
from tests.support.scenarios import QKD, TWIN_BACKBONES, small_study

pytestmark = patient

SWEEP = {"seeds": 2, "policy": ["direct", "packed"]}


@pytest.fixture
def study(tmp_path):
    return small_study(tmp_path, sweep=SWEEP, application={"=cmd()": QKD})


@pytest.fixture
def out(tmp_path, study):
    path = tmp_path / "runs.csv"
    assert len(dict(sweep(study, out=path))) == 4
    return path


@pytest.fixture
def made(monkeypatch):
    """The runs that are simulated from here on."""
    runs, simulate = [], sweeping.simulate
    monkeypatch.setattr(sweeping, "simulate", lambda s, run: runs.append(run) or simulate(s, run))
    return runs


def test_there_is_one_row_a_run_and_no_cell_that_a_spreadsheet_would_run(study, out):
    rows = list(csv.DictReader(out.open()))
    expected = [(run.policy, run.seed, totals.satisfied) for run, totals in sweep(study)]
    assert [(row["policy"], int(row["seed"]), int(row["satisfied"])) for row in rows] == expected
    assert all(re.fullmatch(r"\w[\w.-]*", cell) for row in rows for cell in row.values())


def test_a_finished_sweep_is_read_back_and_a_widened_one_adds_its_runs(study, out, made):
    assert dict(sweep(study, out=out)) == dict(sweep(study))
    assert len(made) == 4
    assert len(dict(sweep(study.swept(seeds=3), out=out))) == 6
    assert [run.seed for run in made[4:]] == [3, 3]


def test_a_file_cut_at_any_byte_keeps_just_its_whole_rows(study, out):
    whole = out.read_bytes()
    ends = [index for index, byte in enumerate(whole) if byte == ord("\n")]
    for length in [0, 9, *range(ends[0] - 2, ends[0] + 3), *range(ends[3], len(whole))]:
        out.write_bytes(whole[:length])
        rows = sum(end <= length for end in ends[1:])
        with open_results(out, study) as file:
            assert len(file.done) == rows
        assert out.read_bytes() == whole[: ends[rows] + 1]


def test_a_sweep_killed_in_mid_row_ends_with_the_same_file(study, out, made):
    whole = out.read_bytes()
    out.write_bytes(whole[:-200])
    dict(sweep(study, out=out))
    assert out.read_bytes() == whole
    assert made == study.runs()[2:]


def test_a_file_that_a_spreadsheet_saved_again_resumes(study, out, made):
    text = out.read_text().replace("1e-05", "1.00E-05").replace(",0.0,", ",0,")
    out.write_bytes(b"\xef\xbb\xbf" + (text + ",,,\n").replace("\n", "\r\n").encode())
    assert len(dict(sweep(study, out=out))) == 4
    assert made == []


def refused(study, out, cause):
    before = out.read_bytes()
    with pytest.raises(FileError, match=cause):
        dict(sweep(study, out=out))
    return out.read_bytes() == before


def test_results_of_another_scenario_network_or_code_are_left_alone(
    study, out, tmp_path, monkeypatch
):
    assert refused(study.changed(duration_s=600.0), out, "another scenario")
    slower = TWIN_BACKBONES.replace("rate_hz = 5", "rate_hz = 4")
    other = small_study(tmp_path, network=slower, sweep=SWEEP, application={"=cmd()": QKD})
    assert refused(other, out, "another scenario")
    monkeypatch.setattr(results, "code_digest", lambda: "x0123456789")
    assert refused(study, out, "another version")


@pytest.mark.parametrize("content", [b"my notes", b"a,b\n1,2\n", b"\xff" * 9000, b"net\nmore"])
def test_a_strangers_file_is_left_alone(study, tmp_path, content):
    (tmp_path / "notes.csv").write_bytes(content)
    assert refused(study, tmp_path / "notes.csv", "is not a sweep's results")


def test_a_damaged_row_is_named(study, out):
    out.write_text(out.read_text().replace("packed,on", "packed,maybe", 1))
    assert refused(study, out, "line 3: the row is damaged")


def test_two_sweeps_do_not_share_a_file(study, out):
    with open_results(out, study):
        assert refused(study, out, "another sweep is writing")


def test_a_dask_cluster_gives_the_same_file(study, out, tmp_path):
    with local_cluster(tmp_path, workers=2) as cluster:
        with dask_cluster(cluster.scheduler_address, PROCESS_S) as executor:
            dict(sweep(study, executor, tmp_path / "dask.csv"))
        assert sum(worker.state.executed_count for worker in cluster.workers.values()) == 4
    assert (tmp_path / "dask.csv").read_bytes() == out.read_bytes()


def test_a_dask_scheduler_that_does_not_answer_is_named():
    pytest.importorskip("distributed")
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{held.getsockname()[1]}"
        with pytest.raises(SimulationError, match=address), dask_cluster(address, connect_s=0.2):
            pass
