"""A path that gives less than is believed is found out from its packets, and from nothing else."""

from dataclasses import replace

import pytest

from arqond.controller.events import YieldJudged
from arqond.model.network import PathModel
from arqond.model.time import DAY_US, SECOND_US
from tests.support.core import TWINS
from tests.support.lab import Lab

LONG = {"instances": 2400, "expiry_s": 60, "minsep_us": 0}
KINDS = {
    "attempts": {},
    "several pairs": {"pairs": 3, "instances": 900},
    "a stream": {"stream": True},
    "a stream with a minsep": {"stream": True, "minsep_us": 2000},
    "a stream of several pairs": {"stream": True, "pairs": 3, "instances": 900},
}
WAITING = replace(TWINS, path_model=PathModel.WAITING)


def started(lab, *ends, **terms):
    demand = lab.shown(lab.ask_for(*ends, **LONG | terms))
    assert demand["status"] == "accepted"
    return demand


@pytest.mark.parametrize("kind", KINDS)
def test_a_slow_path_is_believed_slower_and_its_demand_is_revised_in_time(kind):
    lab = Lab()
    lab.speed = 0.6
    demand = started(lab, **KINDS[kind])
    lab.run(30)
    assert lab.told(demand)[0] == ("accepted", "low_yield")
    assert 0.4 < lab.rate_hz() / 400 < 0.66
    assert lab.rate_hz("a1", "a3") == 400
    assert lab.overview().low_yield_paths == 1
    lab.run(31)
    assert lab.shown(demand)["status"] == "satisfied"


@pytest.mark.parametrize("kind", ["attempts", "a stream"])
def test_so_is_a_path_whose_links_wait(kind):
    lab = Lab(WAITING)
    lab.speed, believed_hz = 0.6, lab.rate_hz("a1", "b1")
    demand = started(lab, "a1", "b1", **KINDS[kind] | {"instances": 900})
    lab.run(61)
    assert lab.codes(demand)[0] == "low_yield"
    assert lab.shown(demand)["status"] == "satisfied"
    assert 0.42 < lab[demand["id"]].agreement.route.rate_hz / believed_hz < 0.66


@pytest.mark.parametrize("bonus", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_a_path_that_is_as_believed_raises_no_alarm(kind, bonus):
    lab = Lab(rate_margin=0, bonus=bonus)
    demand = started(lab, **KINDS[kind])
    lab.run(61)
    assert lab.told(demand) == [("satisfied", None)]


def test_small_demands_on_one_path_add_up():
    lab = Lab()
    lab.speed = 0.5
    for _ in range(8):
        lab.ask_for(instances=25, expiry_s=7)
        lab.run(4)
    assert lab.rate_hz() < 260


@pytest.mark.parametrize("silent", [{"a1"}, {"a1", "a2"}])
def test_an_end_that_reports_only_packets_gives_no_evidence(silent):
    lab = Lab()
    lab.speed, lab.released = 0.5, silent
    demand = started(lab)
    lab.run(61)
    assert lab.told(demand) == [("expired", "unreported")]
    assert lab.rate_hz() == 400


@pytest.mark.parametrize("lag_s", [3, 45])
def test_slow_reports_are_no_evidence_against_a_good_path(lag_s):
    lab = Lab(report_grace_us=50 * SECOND_US)
    lab.lag_s["a2"] = lag_s
    demand = started(lab)
    lab.run(106)
    assert lab.told(demand) == [("satisfied", None)]


def test_slow_reports_still_find_a_slow_path():
    lab = Lab()
    lab.speed, lab.lag_s["a2"] = 0.5, 3
    demand = started(lab)
    lab.run(25)
    assert lab.codes(demand)[:1] == ["low_yield"]


@pytest.mark.parametrize("speed", [1, 0.5])
def test_ends_may_report_at_any_moments_of_their_own(speed):
    lab = Lab()
    demand = started(lab)
    task, chance = lab[demand["id"]].agreement.task, demand["agreement"]["success_probability"]
    for step in range(300):
        lab.step(0.1)
        if end := {3: "a1", 5: "a2"}.get(step % 7):
            run = sum(to_us <= lab.now_us - 10**9 for _, to_us in lab.runs(end, demand))
            counts = {"attempts": run, "packets": round(run * chance * speed)}
            lab.call(end, "report", demand=task.id, through_us=lab.now_us, **counts)
    assert set(lab.codes(demand)[:1]) == (set() if speed == 1 else {"low_yield"})


def test_an_outage_is_no_evidence_even_before_it_is_noticed():
    lab = Lab()
    demand = started(lab, instances=4000)
    lab.run(8)
    lab.speed, lab.silent = 1e-9, {"hub-w"}
    lab.run(5)
    lab.speed, lab.silent = 1, set()
    lab.call("hub-w", "register", name="hub-w", role="component", boot="first")
    lab.run(48)
    assert not lab.of_kind(YieldJudged)
    assert lab.codes(demand) == ["component_down", "component_returned", None]


def test_a_path_that_recovers_is_believed_again(tmp_path):
    lab = Lab()
    lab.speed = 0.5
    demand = started(lab, instances=4000, expiry_s=100)
    lab.run(15)
    lowered_hz = lab.rate_hz()
    lab.start_again(tmp_path)
    assert lab.rate_hz() == lowered_hz < 220
    lab.speed = 1
    lab.run(86)
    assert lab.rate_hz() == 400
    assert lab.overview().low_yield_paths == 0
    assert lab.shown(demand)["status"] == "satisfied"


@pytest.mark.parametrize("away", [(), ["hub-w"]], ids=["it skips", "it dies"])
def test_what_a_hub_did_while_the_daemon_was_down_is_not_judged_before_it_says(tmp_path, away):
    lab = Lab()
    started(lab, instances=4000)
    lab.run(8)
    lab.speed = 1e-9
    lab.restart(tmp_path, 2, away)
    assert lab.rate_hz() == 400
    assert not lab.of_kind(YieldJudged)


@pytest.mark.parametrize(("is_booked", "is_forgotten"), [(False, True), (True, False)])
def test_a_lowered_rate_that_nothing_tests_lapses_after_a_day(is_booked, is_forgotten):
    lab, large = Lab(), {"instances": 3000, "expiry_s": 30, "minsep_us": 0}
    lab.speed, demand = 0.3, lab.ask_for(**large)
    lab.run(8)
    lab.call("a1", "terminate", demand=demand["id"])
    assert "a lower rate is now assumed" in lab.shown(lab.ask_for(**large))["reason"]["message"]
    if is_booked:
        started(lab, instances=100, start_us=lab.now_us + 2 * DAY_US, expiry_s=3 * 86_400)
    for second, has_lapsed in (80_000, False), (90_000, is_forgotten):
        lab.leap_to(second)
        lab.bring_up()
        lab.run(2)
        assert (lab.rate_hz() == 400) == has_lapsed


def test_a_dead_path_is_tried_again_after_a_while():
    lab = Lab(suspension_grace_us=40 * SECOND_US)
    lab.speed = 1e-9
    demand = started(lab, instances=5000, expiry_s=100)
    lab.run(10)
    assert lab.told(demand)[-1] == ("suspended", "low_yield")
    lab.speed = 1
    lab.run(91)
    assert lab.shown(demand)["status"] == "satisfied"


@pytest.mark.parametrize("way", ["restore", "a new rate", "turned off"])
def test_the_operator_can_have_a_lowered_rate_forgotten(way):
    lab = Lab()
    lab.speed = 0.5
    started(lab)
    lab.run(12)
    assert lab.rate_hz() < 220
    if way == "restore":
        lab.call("op", "restore", component="west")
    elif way == "a new rate":
        lab.load_network(egis=TWINS.egis | {"west": replace(TWINS.egis["west"], rate_hz=390)})
    else:
        lab.settings = replace(lab.settings, yield_test=False)
        lab.load_network()
        lab.run(1)
    assert lab.rate_hz() >= 390


def test_a_revision_that_does_not_fit_leaves_the_demand_running_and_told():
    lab = Lab()
    lab.speed = 0.5
    demand = started(lab, instances=7500)
    lab.run(61)
    assert lab.told(demand)[0] == ("accepted", "breached")
    shown = lab.shown(demand)
    assert (shown["status"], shown["reason"]["cause"]) == ("expired", "low_yield")
    assert shown["packets"] > 4000


LIES = {
    "too few packets": lambda lab: lab.claims.update(a1={"packets": 200}),
    "no attempts": lambda lab: lab.claims.update(a1={"packets": 0, "attempts": 0}),
    "a slow path": lambda lab: lab.call(
        "a1", "measure", path=["a1", "west", "a2"], pairs=150_000, duration_us=10**9
    ),
}


@pytest.mark.parametrize("lie", LIES)
def test_an_ends_own_word_cannot_take_it_past_its_share_or_touch_other_paths(lie):
    lab = Lab(max_share=0.4)
    demand, other = started(lab), started(lab, "a3", "a2", instances=500)
    lab.run(8)
    LIES[lie](lab)
    for _ in range(45):
        lab.run(1)
        assert lab[demand["id"]].agreement.task.busy_us <= 0.4 * SECOND_US
    assert lab.told(demand)
    assert {code for code in lab.codes(other) if code} == set()
    assert lab.rate_hz("a3", "a2") == lab.rate_hz("a1", "a3") == 400


@pytest.mark.parametrize("who", ["a1", "hub-w"])
def test_an_end_cannot_pass_its_share_by_hiding_packets_until_a_restart(who):
    lab = Lab(max_share=0.4)
    demand = started(lab)
    lab.released, lab.claims["a1"] = {"a1"}, {"packets": 0}
    lab.run(38)
    lab.call(who, "register", name=who, role=lab.peers[who], boot="second")
    lab.run(2)
    assert lab[demand["id"]].agreement.task.busy_us <= 0.4 * SECOND_US
    assert set(lab.told(demand)) == {("accepted", "breached")}


def test_a_few_skips_leave_a_demand_its_right_to_a_repair_past_its_share():
    lab = Lab(max_share=0.4)
    demand = started(lab, expiry_s=40)
    lab.takes = {"a2": lambda at: at > 0}
    lab.run(8)
    lab.speed = 0.5
    lab.call("hub-w", "measure", component="west", pairs=200_000, duration_us=10**9)
    lab.run(33)
    assert lab.told(demand) == [("accepted", "capabilities_changed"), ("satisfied", None)]


def test_absurd_reports_harm_nothing():
    lab = Lab()
    demand = started(lab, stream=True)
    lab.claims["a1"] = dict.fromkeys(["attempts", "generation_us", "through_us"], 2**60)
    lab.run(61)
    assert lab.shown(demand)["status"] == "satisfied"
    assert lab.rate_hz() == 400
