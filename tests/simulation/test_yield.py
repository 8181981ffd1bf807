"""Links that are secretly slower, under both path models."""

import pytest

from arqond.reading.errors import FileError
from arqond.simulation.engine.world import world_of
from arqond.simulation.scenario.study import read_study
from benchmarks.yields import LARGE, fates
from tests.support.patience import patient
from tests.support.scenarios import (
    QKD,
    TWIN_BACKBONES,
    small_study,
    totals_of,
    without_yield_test,
)

pytestmark = patient

NETWORKS = {"buffered": TWIN_BACKBONES, "waiting": 'path_model = "waiting"\n' + TWIN_BACKBONES}


def study_of(directory, model, **keys):
    application = {"qkd": QKD | {"instances": LARGE, "expiry_s": 2400}}
    return small_study(
        directory,
        network=NETWORKS[model],
        application=application,
        duration_s=6000,
        sweep={"bonus": False},
        **keys,
    )


@pytest.mark.parametrize("model", NETWORKS)
def test_the_yield_test_saves_demands_that_would_miss_on_slow_links(tmp_path, model):
    study = study_of(tmp_path, model, true_rate_factor=0.7)
    assert set(fates(study)) == {"satisfied"}
    assert totals_of(study).low_yield > 0
    assert set(fates(without_yield_test(study))) == {"told late"}


def test_waiting_links_take_more_time_and_keep_the_promise(tmp_path):
    buffered, waiting = (totals_of(study_of(tmp_path, model)) for model in NETWORKS)
    assert waiting.satisfied == waiting.accepted > 0 == waiting.low_yield == buffered.low_yield
    assert waiting.egi_load_sum > 1.2 * buffered.egi_load_sum


def test_a_random_network_can_have_links_that_wait(tmp_path):
    keys = 'path_model = "Waiting"\nmemory_s = 2\nbackbone_delay_s = 0.001\n'
    (path := tmp_path / "scenario.toml").write_text(f"[random_network]\n{keys}")
    study = read_study(path)
    network = world_of(study, study.runs()[0]).network
    assert network.path_model == "waiting"
    assert {each.memory_s for each in network.junctions.values()} == {2}
    assert {each.delay_s for each in network.backbones.values()} == {0.001}
    path.write_text("[random_network]\nmemory_s = 2\n")
    with pytest.raises(FileError, match='only with path_model = "waiting"'):
        read_study(path)
