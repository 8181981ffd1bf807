"""Programs and scripts that were written for a release keep working, and so do its files."""

import pytest

from tests.compatibility import surface
from tests.compatibility.compare import (
    changed_commands,
    changed_imports,
    changed_types,
    changed_values,
)
from tests.compatibility.harness import PATIENCE_S

pytestmark = pytest.mark.timeout(2 * PATIENCE_S)

DECISION = (
    *("name", "status", "code", "path", "attempt_us", "attempts_per_interval"),
    *("first_interval", "last_interval"),
)


def test_imports_and_signatures_remain(today, release):
    old = release.read("imports")
    assert list(changed_imports(old, surface.imports(today, old["names"]))) == []


def test_commands_and_their_flags_remain(today, release):
    assert list(changed_commands(release.read("commands"), surface.commands(today))) == []


@pytest.mark.parametrize("name", surface.EXACT)
def test_files_mean_the_same(today, release, name, tmp_path):
    old, new = release.read("outputs")[name], surface.output(today, release, name, tmp_path)
    old["warnings"] = new["warnings"]  # they are advice, and may grow
    assert list(changed_values(old, new)) == []


@pytest.mark.parametrize("name", surface.PLANS)
def test_plan_decides_the_same(today, release, name, tmp_path):
    old, new = release.read("outputs")[name], surface.output(today, release, name, tmp_path)
    decisions = [{key: each[key] for key in DECISION if key in each} for each in old["demands"]]
    assert list(changed_values(decisions, new["demands"])) == []
    assert list(changed_types(old, new)) == []


@pytest.mark.parametrize("name", surface.OTHERS)
def test_files_run_and_json_keys_remain(today, release, name, tmp_path):
    old, new = release.read("outputs")[name], surface.output(today, release, name, tmp_path)
    assert list(changed_types(old, new)) == []


def test_the_plane_reads_its_file_and_gives_the_same_counts(today, release, tmp_path):
    old = release.read("outputs")["tally"]
    assert list(changed_types(old, surface.tally(today, release, tmp_path))) == []
