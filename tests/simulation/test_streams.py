import pytest

from arqond.reading.errors import FileError
from arqond.simulation.engine.simulation import simulate
from arqond.simulation.engine.world import world_of
from arqond.simulation.sweep.measures import allowed_misses
from tests.support.patience import patient
from tests.support.scenarios import QKD, small_study, totals_of, without_yield_test

pytestmark = patient

SOURCE = """
egi.source = { hub = "hub", rate_hz = 20, fidelity = 0.98, setup_s = 0.5, channels = 8 }
""" + "".join(f'end_node.n{k} = {{ egis = ["source"], channels = 4 }}\n' for k in range(5))


@pytest.mark.parametrize(
    "packets",
    [
        {"instances": 300},
        {"instances": 150, "minsep_s": 0.05},
        {"instances": 60, "pairs": 3, "window_s": 0.15},
        {"instances": 20, "pairs": 2, "window_s": 0.05, "minsep_s": 0.4},
    ],
    ids=["one pair", "a minsep", "several pairs", "both"],
)
def test_the_promise_holds_for_streams_and_fails_if_the_links_are_slower(tmp_path, packets):
    application = QKD | {"stream": True, "expiry_s": 300, "resubmit_s": 1} | packets
    sweep = {"bonus": False, "service_error": 0.2}
    study = small_study(
        tmp_path, network=SOURCE, application={"it": application}, sweep=sweep, duration_s=6000
    )
    honest = totals_of(study)
    lowered = totals_of(without_yield_test(study.changed(true_rate_factor=0.7)))
    assert honest.accepted > 150
    assert honest.low_yield == 0
    assert honest.missed <= allowed_misses(honest.accepted, 0.2)
    assert lowered.missed > allowed_misses(lowered.accepted, 0.2)


def test_the_load_makes_streams_of_the_applications_that_have_no_minsep(tmp_path):
    applications = {"a": QKD, "b": QKD | {"minsep_s": 1}, "c": QKD | {"stream": False}}
    load = {"egi_pairs": 1, "streams": True}
    study = small_study(tmp_path, network=SOURCE, application=applications, load=load)
    sessions = world_of(study, study.runs()[0]).sessions
    assert {(each.demand(0).stream, each.application.minsep_s) for each in sessions} == {
        (True, 0),
        (False, 0),
        (False, 1),
    }


def test_a_count_of_ten_to_the_twelve_costs_no_more_than_any(tmp_path):
    fast = SOURCE.replace("rate_hz = 20", "rate_hz = 1e9")
    huge = QKD | {"stream": True, "instances": 10**12, "pairs": 2, "expiry_s": 6000}
    totals = totals_of(
        small_study(tmp_path, network=fast, application={"it": huge}, duration_s=6000)
    )
    assert totals.satisfied == totals.accepted > 0


def test_a_share_is_satisfied_and_its_time_is_useful(tmp_path):
    share = {key: QKD[key] for key in QKD.keys() - {"instances"}} | {"share": 0.5}
    study = small_study(tmp_path, application={"it": share}, sweep={"bonus": False})
    totals = simulate(study, study.runs()[0]).totals
    assert totals.satisfied == totals.accepted > 0
    assert totals.egi_useful_sum == pytest.approx(totals.egi_load_sum)


@pytest.mark.parametrize(
    ("terms", "cause"), [({"share": 0.5}, "not both"), ({"instances": 10**10}, "and a stream")]
)
def test_an_application_that_contradicts_itself_is_refused(tmp_path, terms, cause):
    with pytest.raises(FileError, match=cause):
        small_study(tmp_path, application={"it": QKD | terms})
