"""Every part of `make paper`, on a tiny network in place of its own."""

import pytest

from benchmarks.paper import parts
from benchmarks.paper.__main__ import _FULL
from benchmarks.paper.bench import Bench
from tests.support.patience import patient
from tests.support.scenarios import small_study

pytestmark = patient


@pytest.fixture
def bench(tmp_path, monkeypatch):
    real, tiny = Bench.study, small_study(tmp_path, duration_s=600)

    def study(self, name):
        return tiny.changed(sweep=real(self, name).scenario.sweep).swept(seeds=2)

    monkeypatch.setattr(Bench, "study", study)
    return Bench(None, tmp_path, {})


@pytest.mark.parametrize(
    ("part", "row"),
    [
        (parts.dumbbell, "| accepted / submitted | 0.15 | 1.000 ("),
        (parts.random, "| on | 1e-05 | 0.127 | 1.000 ("),
        (parts.failures, "| packed | 0 | 1.000 ("),
    ],
)
def test_a_part_prints_its_tables_and_draws_its_figure(bench, capsys, part, row):
    assert part(bench)
    assert row in capsys.readouterr().out
    assert (bench.directory / f"{part.__name__}.png").read_bytes().startswith(b"\x89PNG")


def test_each_control_gets_a_row(bench, capsys):
    assert parts.controls(bench)
    assert (
        "| failures with a day of grace | cancelled / accepted | 0.000 (" in capsys.readouterr().out
    )


def test_too_few_demands_do_not_show_the_promise(bench, capsys):
    assert not parts.promise(bench)
    assert "| packed | 0.01 | 0 of " in capsys.readouterr().out


def test_the_full_size_is_the_papers(tmp_path):
    study = Bench(None, tmp_path, _FULL).study("random")
    assert len(study.swept(policy="direct").runs()) == 10_000
    assert study.counted_intervals().stop == 1514
