"""The referee's own parts, with a stand-in for SeQUeNCe. CI also runs `make referee` itself."""

import os
import shutil
import subprocess
import tomllib
from contextlib import nullcontext
from dataclasses import replace
from itertools import accumulate, count, takewhile
from random import Random

import pytest

from arqond.model.network import PathModel
from benchmarks.referee import __main__ as command
from benchmarks.referee.attempts import Batch, Line, Packet, RefereeError
from benchmarks.referee.cases import FULL, SMALL, Case
from benchmarks.referee.planning import network_of, plan
from benchmarks.referee.process import VERSION, player
from benchmarks.referee.verdicts import judge, measure
from tests.support.checkout import ROOT
from tests.support.patience import patient

pytestmark = patient

RATES_HZ = {10: 400.0, 20: 125.0}


def stand_in(path_us):
    """`path_us` gives a pair's time from the times that its links take."""

    def play(batch):
        random = Random(batch.seed)

        def attempt(length_us):
            waits_us = (
                path_us([random.expovariate(RATES_HZ[km] / 1e6) for km in batch.line.links_km])
                for _ in count()
            )
            pairs_us = []
            for now_us in takewhile(lambda now_us: now_us < length_us, accumulate(waits_us)):
                pairs_us.append(now_us)
                if batch.until and batch.until.count(pairs_us):
                    break
            return pairs_us

        return [attempt(length_us) for length_us in batch.generation_us]

    return play


@pytest.mark.parametrize(
    ("path_us", "status", "last_line"),
    [
        (max, 0, "every demand got its packets"),
        (lambda links_us: max(links_us) * len(links_us), 1, "FAILED: the waiting model fell short"),
        (min, 1, "FAILED: the control"),
    ],
    ids=["links that wait", "a slower path", "a path on which no model could fail"],
)
def test_the_exit_status_is_the_verdict(monkeypatch, capsys, path_us, status, last_line):
    monkeypatch.setattr(command, "player", lambda *_: nullcontext(stand_in(path_us)))
    assert command.main(["--small"]) == status
    assert last_line in capsys.readouterr().out.splitlines()[-1]


def test_a_packet_takes_its_pairs_from_one_window_and_shares_none():
    two = Packet(pairs=2, window_us=10)
    assert two.count([0, 11]) == 0
    assert two.count([0, 11, 21]) == two.count([0, 1, 2]) == 1
    assert two.count([0, 1, 2, 3]) == 2


def test_a_measured_rate_is_cautious_by_two_standard_errors():
    found = measure(lambda batch: [[1000.0], [3000.0]], km=10, samples=2, seed=0)
    assert found.rate_hz == pytest.approx(1e6 / (2000 + 2 * 1000))


def test_the_network_has_the_line_s_links_and_junctions():
    case = Case(Line((20, 10, 10, 20), swap_success=0.5))
    chain = plan(case, RATES_HZ, PathModel.WAITING).agreement.route.chain
    assert chain.rates_hz == (125, 125, 400, 400)
    assert (chain.swap_success, chain.delay_s) == pytest.approx((0.5**3, 300e-6))
    assert len(network_of(case, RATES_HZ, PathModel.WAITING).backbones) == 2


@pytest.mark.parametrize("stream", [False, True])
def test_the_minimal_allocation_is_played_without_its_set_up(stream):
    batches = []

    def play(batch):
        batches.append(batch)
        return stand_in(max)(batch)

    case = Case(Line((10, 20)), stream=stream)
    verdict = judge(play, case, RATES_HZ, PathModel.WAITING, seed=0)
    task = verdict.plan.agreement.task
    attempts = task.allocation * task.served_intervals
    assert batches[0].generation_us == [task.attempt_us - case.setup_us] * attempts
    assert verdict.delivered == pytest.approx(verdict.expected, rel=0.25)
    assert replace(verdict, delivered=200).is_kept
    assert not replace(verdict, delivered=199).is_kept


def test_a_demand_that_is_not_accepted_is_an_error():
    with pytest.raises(RefereeError, match="promises nothing for 10 km"):
        plan(Case(Line((10,)), packets=10**6), RATES_HZ, PathModel.WAITING)


def test_each_suite_plays_its_control():
    assert all(suite.control in suite.cases for suite in (FULL, SMALL))


def test_one_version_of_sequence_is_named_everywhere():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    (extra,) = project["optional-dependencies"]["referee"]
    assert extra == f"sequence=={VERSION}"
    assert extra in (ROOT / "benchmarks/referee/requirements.txt").read_text().splitlines()


def script(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)
    return str(path)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("exit 1", "has none. Run `make referee`"),
        ("echo 0.8.5", "has 0.8.5"),
        (f'[ "$1" = -c ] && echo {VERSION} || exit 3', "ended with status 3"),
    ],
)
def test_a_python_that_cannot_play_is_an_error(tmp_path, text, cause):
    python = script(tmp_path / "python", text)
    with pytest.raises(RefereeError, match=cause), player(python, 1) as play:
        play(Batch("seed", Line((10,)), [1000], None))


def test_a_python_is_found_behind_a_shim_that_fails(tmp_path):
    def find(**variables):
        return subprocess.run(
            [shutil.which("bash"), ROOT / "benchmarks/referee/find-python"],
            env={"PATH": str(tmp_path / "bin"), **variables},
            capture_output=True,
            text=True,
        )

    script(tmp_path / "bin/python3.12", "exit 127")
    script(tmp_path / "bin/pyenv", f"echo {tmp_path}")
    assert (find().returncode, "REFEREE_PYTHON=" in find().stderr) == (1, True)
    installed = script(tmp_path / "versions/3.13.0/bin/python", 'echo "$0"')
    assert find().stdout.strip() == installed
    named = script(tmp_path / "named", 'echo "$0"')
    assert find(REFEREE_PYTHON=named).stdout.strip() == named
    assert "REFEREE_PYTHON is /dev/null" in find(REFEREE_PYTHON=os.devnull).stderr
