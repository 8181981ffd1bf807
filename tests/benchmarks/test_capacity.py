import json
from collections import Counter
from shutil import copyfile, copytree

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
def test_both_policies_meet_their_targets_on_two_of_the_workloads(tmp_path, capsys):
    """All of them take minutes, and are for `make bench`."""
    folder = copytree(capacity.WORKLOADS, tmp_path / "workloads", copy_function=copyfile)
    for listing in folder.glob("**/accepted.json"):
        listed = json.loads(listing.read_text())
        listing.write_text(json.dumps({name: listed[name] for name in ("b1-a2-e15", "b2-a2-e50")}))
    assert capacity.main([str(folder)]) == 0, capsys.readouterr().out
    assert "booked ahead" in capsys.readouterr().out
