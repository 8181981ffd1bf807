from random import Random

import pytest

from arqond.network.graph import resource_graph, validate
from benchmarks import __main__ as runner
from benchmarks import lateness
from benchmarks.report import Row
from benchmarks.scale import large_grid
from tests.support.patience import patient

pytestmark = patient


def run(monkeypatch, *parts):
    monkeypatch.setattr("sys.argv", ["benchmarks", *parts])
    return runner.main()


def test_the_large_network_has_the_stated_size_and_its_paths_are_real():
    grid, random = large_grid(1), Random(0)
    validate(grid.network)
    assert (len(grid.network.components()), len(grid.network.end_nodes)) == (6000, 5000)
    graph = resource_graph(grid.network)
    for path in (grid.random_path(random) for _ in range(300)):
        assert len(set(path)) == len(path)
        assert all(map(graph.has_edge, path, path[1:]))


def test_one_part_runs_alone(monkeypatch, capsys):
    assert run(monkeypatch, "grid") == 0
    rows = [line for line in capsys.readouterr().out.splitlines() if line.startswith("|")][2:]
    assert len(rows) == 2
    assert all("accepted" in row for row in rows)


def test_a_missed_target_shows_in_the_table_and_the_exit_code(monkeypatch, capsys):
    monkeypatch.setitem(runner._TABLE, "grid", lambda: [Row("work", "2 s", "1 s", False)])
    assert run(monkeypatch, "grid") == 1
    assert "| work | 2 s | 1 s | **no** |" in capsys.readouterr().out


def test_an_unknown_part_is_refused(monkeypatch, capsys):
    with pytest.raises(SystemExit):
        run(monkeypatch, "speed")
    assert "no part is called 'speed'" in capsys.readouterr().err


def test_lateness_is_measured_beside_a_control(monkeypatch):
    monkeypatch.setattr("benchmarks.lateness._INTERVALS", 2)
    monkeypatch.setattr("benchmarks.lateness._INTERVAL_US", 200_000)
    begin, _, control, _ = lateness.of_calls()
    assert begin.measured.endswith("of 20 attempts begun, 0 early")
    assert control.measured.startswith("median")
