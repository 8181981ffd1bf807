"""The examples and defaults in docs/configuration.md."""

import re
import shlex
import shutil
import tomllib
from dataclasses import replace
from pathlib import Path

import pytest

from arqond.files.config import read_config
from arqond.files.demands import read_demands
from arqond.files.network import read_network
from arqond.model.network import PathModel
from arqond.model.settings import Settings
from arqond.network.capabilities import route_of
from arqond.network.paths import PathFinder
from arqond.planning.replay import replay
from arqond.scheduler.calibrations import timetable
from tests.support.checkout import ETC, ROOT, blocks, manual

PAGE = manual("configuration.md")


def test_the_example_files_fit_together(write):
    config, network_text = blocks(PAGE, "toml")
    write(network_text, "lab-network.toml")
    network = read_network(read_config(write(config)).network)
    route = route_of(network, *PathFinder(network).paths("alice", "server"))
    assert (round(route.rate_hz, 1), route.setup_us) == (7.1, 20_000)
    assert route_of(replace(network, path_model=PathModel.BUFFERED), route.path).rate_hz == 8
    assert route.fidelity == pytest.approx(0.904, abs=5e-4)
    rows = read_demands(write(*blocks(PAGE, "csv")))
    assert [row.demand.start_us for row in rows] == [None, 3_600_000_000, None, None]
    kinds = [(row.demand.stream, row.demand.share) for row in rows]
    assert kinds == [(True, None), (False, None), (True, 0.25), (True, 0)]
    assert {end for row in rows for end in row.demand.ends} == network.end_nodes.keys()


def test_the_table_of_costs_is_true(write):
    calibrations = read_network(write(blocks(PAGE, "toml")[1])).calibrations
    rows = re.findall(r"^\| (\d+) \| It (takes|holds).* \| ([\d.]+)% \|", PAGE, re.MULTILINE)
    assert len(rows) == 4
    for interval_s, way, cost in rows:
        slot = timetable(calibrations, int(interval_s) * 10**6)["relock"]
        assert round(100 * slot.share, 1) == float(cost)
        assert bool(slot.whole_intervals) == (way == "takes")


def test_the_example_rules_are_valid(write):
    network, rules = blocks(PAGE, "toml")[1], re.findall(r'^\| `"(FREQ.*?)"`', PAGE, re.MULTILINE)
    assert len(rules) == 5
    for rule in rules:
        found = read_network(write(network.replace("FREQ=WEEKLY", rule)))
        assert found.maintenance["cryostat"].repeat == rule


def test_the_example_demands_show_each_decision():
    network, rows = read_network(ETC / "dumbbell.toml"), read_demands(ETC / "demands.csv")
    decisions = replay(network, rows, Settings(interval_us=30_000_000)).decisions
    statuses = {row.name: each.status for row, each in zip(rows, decisions, strict=True)}
    assert (statuses.pop("qkd-too-many"), statuses.pop("too-pure")) == ("rejected", "failed")
    assert set(statuses.values()) == {"accepted"}


def test_the_commands_run(arqond, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("etc").symlink_to(ETC)
    shutil.copy(ROOT / "tests/files/samples/islands.gml", "topology.gml")
    commands = re.findall(
        r"arqond ((?:check|import) [^>\n]*)(?:> (.*))?", "".join(blocks(PAGE, "sh"))
    )
    assert len(commands) == 4
    for command, output in commands:
        result = arqond(*shlex.split(command))
        assert result.exit_code == 0
        if output:
            Path(output).write_bytes(result.stdout_bytes)
    Path("lab.toml").write_text('network = "network.toml"\n[scheduling]\ninterval = 5')
    assert arqond("check", "lab.toml").stderr == blocks(PAGE, "text")[0]


def test_every_default_is_as_documented(write):
    tables = read_config(write('network = "n"')).model_dump(exclude={"network", "state_dir"})
    defaults = {key: value for table in tables.values() for key, value in table.items()}
    for key, value in defaults.items():
        (cell,) = re.findall(rf"^\| `{key}` \| (?:`(.*?)` )?\|", PAGE, re.MULTILINE)
        assert (tomllib.loads(f"x = {cell}")["x"] if cell else None) == value, key
