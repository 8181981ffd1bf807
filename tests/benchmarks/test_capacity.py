from collections import Counter

import pytest

from benchmarks import capacity
from tests.support.patience import patient

pytestmark = patient


def test_a_shortfall_misses_its_target():
    workloads = {"a": Counter(paper=100, direct=89, packed=94), "b": Counter(packed=47)}
    kinds = {"long": Counter(direct=5, packed=5), "wide": Counter(paper=5, direct=9, packed=6)}
    verdicts = [met for _, _, met in capacity.targets(workloads, kinds)]
    assert verdicts == [True, False, False, False, True]


def test_a_folder_without_workloads_is_refused(tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        capacity.main([str(tmp_path)])
    assert "accepted.json" in capsys.readouterr().err


@pytest.mark.skipif(not capacity.WORKLOADS.is_dir(), reason="the workloads are absent")
def test_both_policies_meet_their_targets_on_the_workloads(capsys):
    assert capacity.main([]) == 0, capsys.readouterr().out
    assert "3,053" in capsys.readouterr().out
