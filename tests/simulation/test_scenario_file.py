import re
from pathlib import Path

import pytest

from arqond.reading.errors import FileError
from arqond.simulation.scenario import tables as scenario
from arqond.simulation.scenario.catalogue import APPLICATIONS, Application, Platform
from arqond.simulation.scenario.study import Study, read_study
from arqond.simulation.sweep.results import COLUMNS, scenario_digest
from benchmarks.paper.bench import SCENARIOS
from tests.support.patience import patient
from tests.support.scenarios import QKD, TWIN_BACKBONES, small_study, totals_of

pytestmark = patient

MANUAL = (Path(__file__).parents[2] / "docs" / "simulation.md").read_text()


def read(tmp_path, text):
    (tmp_path / "network.toml").write_text(TWIN_BACKBONES)
    (tmp_path / "scenario.toml").write_bytes(text.encode())
    return read_study(tmp_path / "scenario.toml")


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("", None, "is empty"),
        (TWIN_BACKBONES, None, "is a network"),
        ("[sweep]\nseedz = 3", 2, "did you mean seed"),
        ("[sweep]\nservice_error = [0.1, 0.9]", 2, "less than or equal to 0.5"),
        ("[sweep]\npolicy = []", 2, "at least 1 item"),
        ('[sweep]\npolicy = "greedy"', 2, "'packed' or 'direct'"),
        ("[sweep]\nseeds = 99999\nbonus = [true, false]", 1, "199,998 runs"),
        ('network = "network.toml"\n[random_network]', 2, "not both"),
        ('[load]\napplications = ["qdk"]', 2, "did you mean qkd"),
        ("[load]\nscale = 1e6", 2, "at most 1,000,000,000 instances"),
        ('network = "network.toml"\n[[failure]]\ncomponent = "fats"\nat_s = 1', 3, "mean fast"),
        ('[[failure]]\ncomponent = "egi-0-2"\nat_s = 1', 2, "every such network"),
        ('[platform.ion]\nmemory_s = 9\nend_nodes = ["eve"]', 3, "'eve' is no end node"),
        ("[platform.ion]\nmemory_s = 9\nweight = 0", 1, "have no platform"),
        ("[platform]", 1, "have no platform"),
        ("[platform.ion]\nmemory_s = 0.1", 1, "above the longest memory_s"),
        ("[platform]\na = {memory_s = 1}\nb = {memory_s = 9, weight = 0}", 1, "memory_s, 1"),
        ("[scheduling]\ninterval_s = 43200", 2, "'teleportation' has expiry_s = 86400, too short"),
        (
            "[application.a]\n" + "\n".join(f"{key} = {value}" for key, value in QKD.items()),
            6,
            "expiry_s = 600, too short to be served with interval_s = 1800; raise expiry_s to 7200",
        ),
        ("[scheduling]\ninterval_s = 0.2", None, "the limit is 1,000,000"),
        ("duration_s = 1e7\n[sweep]\nfailures_per_day = 900", 3, "10,000 times"),
        (
            "[random_network]\nshapes = {backbones=1, local_areas=3, end_nodes=9}",
            2,
            "backbones = 2",
        ),
        ("[random_network]\nshapes = {backbones=1, local_areas=1, end_nodes=9}", 2, "only one"),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, text, line, cause):
    with pytest.raises(FileError, match=cause) as caught:
        read(tmp_path, text)
    assert caught.value.line == line


@pytest.mark.parametrize("admission", ["immediate", "interval"])
def test_the_bounds_on_an_expiry_are_the_controllers(tmp_path, admission):
    study = small_study(
        tmp_path, duration_s=12_000, scheduling={"interval_s": 60, "admission": admission}
    )

    def share_failed(expiry_s):
        brief = Application(**QKD | {"instances": 1, "expiry_s": expiry_s, "resubmit_s": 90})
        totals = totals_of(study.changed(application={"brief": brief}))
        return totals.failed / totals.submitted

    soonest_s, latest_s = study.scenario.scheduling.first_served_s()
    assert (share_failed(soonest_s), share_failed(latest_s)) == (1, 0)
    assert share_failed(soonest_s + 10) < 1
    assert share_failed(latest_s - 10) > 0


def test_a_file_as_people_write_it_reads_as_the_clean_one(tmp_path):
    text = '\ufeffduration_s = 432000.0\r\n[sweep]\r\npolicy = ["Packed", "packed"]\r\nbonus = true'
    study = read(tmp_path, text)
    assert (study, scenario_digest(study)) == (Study(), scenario_digest(Study()))


def test_the_examples_have_the_sizes_that_the_evaluation_states():
    runs = {path.stem: len(read_study(path).runs()) for path in SCENARIOS.glob("*.toml")}
    assert runs == {"dumbbell": 40, "random": 400, "promise": 24, "failures": 60}


def test_the_manuals_scenario_runs(tmp_path):
    (example,) = re.findall(r"```toml\n(.*?)```", MANUAL, re.DOTALL)
    (tmp_path / "networks").symlink_to(SCENARIOS / "networks")
    study = read(tmp_path, example)
    assert len(study.runs()) == 12
    assert totals_of(study.swept(seeds=1, policy="packed", bonus=True)).satisfied > 0


def test_a_load_may_draw_on_built_in_applications_and_its_own(tmp_path):
    load = {"applications": ["teleportation", "sensing"], "backbone_pairs": 1}
    study = small_study(tmp_path, application={"sensing": QKD}, load=load)
    assert list(study.scenario.applications()) == load["applications"]
    assert totals_of(study).sessions > 0


def test_the_manual_has_every_key_column_and_application():
    tables = scenario.Scenario, scenario.RandomNetwork, scenario.Scheduling, scenario.Load
    tables += scenario.Failure, scenario.RandomFailures, scenario.Sweep, Application, Platform
    names = [name for table in tables for name in table.model_fields] + COLUMNS
    assert [name for name in names if not re.search(rf"`\[*{name}[`\].]", MANUAL)] == []
    for name, each in APPLICATIONS.items():
        terms = each.pairs, each.window_s, each.min_fidelity, each.minsep_s, each.instances
        cells = " | ".join(f"{term:g}" for term in (*terms, each.expiry_s / 3600))
        assert f"| `{name}` | {cells} |" in MANUAL
