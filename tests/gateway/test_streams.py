"""Streams and shares, as peers see them."""

from dataclasses import replace

import pytest

from arqond.model.demand import UNCOUNTED
from arqond.model.network import Calibration, Egi, Group
from arqond.model.settings import PolicyName
from arqond.model.time import SECOND_US, TEN_YEARS_US
from tests.support.core import TWINS, Wire, assert_served_as_agreed, at, refusal

SLOW_SWITCH = replace(TWINS, egis=TWINS.egis | {"west": Egi("hub-w", 400, 0.98, 100_000)})
STREAM = {"stream": True, "minsep_us": 0}


@pytest.fixture(params=PolicyName)
def wire(request):
    return Wire(SLOW_SWITCH, policy=request.param, features=["stream"], keep_usage_days=2)


def decided(wire, *ends, **terms):
    return wire.shown(wire.ask_for(*ends, **terms))


def share_of(wire, share, *ends, **terms):
    return decided(wire, *ends, **{"instances": None, "share": share, "minsep_us": 0} | terms)


def come_back_without_features(wire, name):
    wire.call(name, "register", name=name, role="end_node", boot="old program")


def test_a_demand_that_would_fit_as_a_stream_is_told_so(wire):
    single = decided(wire, instances=5000, minsep_us=0)
    assert (single["status"], single["reason"]["fits_as_stream"]) == ("failed", True)
    assert "stream = true" in single["reason"]["message"]
    stream = decided(wire, instances=5000, **STREAM)
    assert stream["agreement"]["attempts_per_interval"] == 1
    assert stream["agreement"]["packet_rate_hz"] == stream["agreement"]["packets_per_attempt"] > 180
    crowded_out = decided(wire, instances=150, minsep_us=0)
    assert (crowded_out["status"], crowded_out["reason"]["fits_as_stream"]) == ("rejected", True)
    assert not decided(wire, instances=50_000, minsep_us=0)["reason"]["fits_as_stream"]
    wire.advance(5)
    assert_served_as_agreed(wire, stream)
    assert all(part["tasks"][0]["stream"] for part in wire.pushes("hub-w", "schedule")[-2:])


def test_only_a_stream_may_ask_for_more_than_a_billion(wire):
    assert "A stream" in decided(wire, instances=10**9 + 1)["reason"]["message"]
    assert decided(wire, instances=10**15, **STREAM)["reason"]["code"] == "rate_too_low"
    assert decided(wire, instances=10**15 + 1, **STREAM)["reason"]["code"] == "bad_instances"


def test_a_stream_takes_shorter_attempts_where_a_long_one_has_no_room():
    often = Calibration(("west",), 10_000, period_us=200_000)
    wire = Wire(replace(TWINS, calibrations={"lock": often}), features=["stream"])
    stream = decided(wire, instances=6000, **STREAM)
    assert 2 < stream["agreement"]["attempts_per_interval"] <= 8
    wire.advance(5)
    assert_served_as_agreed(wire, stream)


def test_a_share_has_its_time_in_every_interval_and_ends_satisfied(wire):
    share = share_of(wire, 0.3, expiry_s=8)
    assert (share["instances"], share["stream"], share["share"]) == (UNCOUNTED, True, 0.3)
    assert share["agreement"]["packet_rate_hz"] == pytest.approx(0.2 * 400)
    for end in ("a1", "a2"):
        wire.call(end, "report", demand=share["id"], packets=10**15)
    wire.advance(7.5)
    assert {end - start for start, end in wire.runs("west", share)} == {300_000}
    assert wire.seconds_with("west", share) == [3, 4, 5, 6, 7]
    assert wire.shown(share)["status"] == "accepted"
    wire.advance(1)
    assert wire.told(share) == [("satisfied", None)]


def test_a_share_that_lost_time_ends_as_breached_even_after_a_restart(wire, tmp_path):
    share = share_of(wire, 0.3, expiry_s=14)
    wire.advance(4)
    wire.set_fault("west", "unplugged")
    wire.advance(1)
    wire.start_again(tmp_path)
    wire.set_fault("west", None)
    wire.advance(2)
    assert wire.shown(share)["status"] == "accepted"
    wire.advance(8)
    ended = wire.shown(share)
    assert (ended["status"], ended["reason"]["code"]) == ("expired", "breached")
    assert "unplugged" in ended["reason"]["message"]


def test_a_slower_link_does_not_breach_a_share(wire):
    share = share_of(wire, 0.3, expiry_s=8)
    wire.advance(6)
    wire.call("hub-w", "measure", component="west", pairs=10_000, duration_us=10**8)
    wire.advance(3)
    assert wire.told(share) == [("satisfied", None)]


def test_a_share_is_offered_what_is_left_and_never_paused_to_fit(wire):
    share_of(wire, 0.62, expiry_s=10)
    rejected = share_of(wire, 0.5, "a3")
    assert rejected["status"] == "rejected"
    assert [offer["share"] for offer in rejected["reason"]["offers"]] == [0.38]
    assert share_of(wire, 0.38, "a3")["status"] == "accepted"


def test_a_share_pauses_for_an_urgent_demand():
    wire = Wire(SLOW_SWITCH, features=["stream"])
    share = share_of(wire, 0.9)
    urgent = wire.book(10, 15, by="op", preempt=True, **STREAM)
    assert [each["outcome"] for each in urgent["displaced"]] == ["paused"]
    assert wire.shown(share)["agreement"]["pauses"] == [[1010, 1014]]


def test_max_share_holds_for_shares():
    network = replace(SLOW_SWITCH, groups={"qkd": Group(("a1", "a3"), 0.3)})
    wire = Wire(network, features=["stream"])
    assert share_of(wire, 0.31)["reason"]["code"] == "share_exceeded"
    assert share_of(wire, 0.3)["status"] == "accepted"
    assert share_of(wire, 0.2, "a3")["reason"]["code"] == "share_exceeded"


@pytest.mark.parametrize(
    ("share", "terms", "cause"),
    [
        (1.5, {}, "from 0 to 1"),
        (0.05, {}, "the set-up alone takes 0.1 s"),
        (1, {"minsep_us": 100_000}, "at most 0.9"),
        (0, {}, "bonus"),
    ],
)
def test_a_share_that_cannot_be_served_says_why(wire, share, terms, cause):
    reason = share_of(wire, share, **terms)["reason"]
    assert reason["code"] == "bad_share"
    assert cause in reason["message"]


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({"share": 0.5}, "not both"),
        ({"instances": None}, "give instances"),
        ({"instances": None, "share": 0.5, "stream": False}, "always a stream"),
        ({"instances": None, "share": 0.5, "expiry_us": None}, "give expiry_us"),
    ],
)
def test_terms_that_contradict_themselves_are_refused(wire, terms, cause):
    assert cause in refusal(wire, "a1", "submit", key="k", demand=wire.terms(**terms)).message


def test_a_share_is_amended_by_its_share_and_a_count_by_its_count(wire):
    share, stream = share_of(wire, 0.2), decided(wire, **STREAM)
    amended = wire.call("a2", "amend", demand=share["id"], share=0.4)
    assert (amended["share"], amended["agreement"]["attempt_us"]) == (0.4, 400_000)
    assert refusal(wire, "a1", "amend", demand=share["id"], instances=5).code == "cannot_amend"
    assert refusal(wire, "a1", "amend", demand=stream["id"], share=0.1).code == "cannot_amend"


def test_the_two_ends_must_agree_that_it_is_a_stream(wire):
    first = wire.ask_for(session="s", **STREAM)
    assert wire.ask_for("a2", "a1", session="s", **STREAM)["id"] == first["id"]
    other = refusal(
        wire, "a2", "submit", key="k", demand=wire.terms("a1", session="s", minsep_us=0)
    )
    assert other.code == "session_conflict"
    assert "is a stream" in other.message


@pytest.fixture(params=PolicyName)
def idle(request):
    return Wire(SLOW_SWITCH, policy=request.param, features=["stream"], bonus=True)


def test_a_share_of_0_soaks_up_what_is_idle_and_keeps_no_one_out(idle, tmp_path):
    terms = idle.terms(instances=None, share=0, expiry_us=None, minsep_us=0)
    soak = idle.shown(idle.call("a1", "submit", key="qkd", demand=terms))
    assert soak["expiry_us"] == at(0) + TEN_YEARS_US
    assert soak["agreement"]["peak_packet_rate_hz"] == pytest.approx(400)
    idle.advance(1)
    assert idle.runs("west", soak) == [(3 * SECOND_US, 4 * SECOND_US)]
    assert share_of(idle, 1, "a3", expiry_s=5)["status"] == "accepted"
    idle.start_again(tmp_path)
    assert idle.call("a1", "submit", key="qkd", demand=terms)["id"] == soak["id"]
    idle.advance(4)
    assert idle.seconds_with("west", soak) == [3, 6, 7]
    assert "expiry" in refusal(idle, "a1", "amend", demand=soak["id"], share=0.2).message


def test_a_share_of_0_outlasts_any_outage_and_moves_where_it_can(idle):
    idle.settings = replace(idle.settings, suspension_grace_us=SECOND_US)
    idle.load_network()
    soak = share_of(idle, 0, "a1", "b1", expiry_us=None)
    idle.set_fault(soak["agreement"]["path"][3], "cut")
    assert idle.shown(soak)["agreement"]["path"] != soak["agreement"]["path"]
    idle.silent = {"hub-e"}
    idle.set_fault("east", "unplugged")
    idle.advance(6)
    assert not idle.runs("west", soak)
    idle.silent = set()
    idle.call("hub-e", "register", name="hub-e", role="component", boot="second")
    idle.advance(1)
    assert idle.runs("west", soak)
    codes = ["component_down", "at_risk", "promise_restored"]
    assert idle.told(soak) == [("accepted", code) for code in codes]


@pytest.mark.parametrize("end", ["a1", "a2"])
def test_a_stream_fails_if_either_end_lacks_the_feature(wire, end):
    come_back_without_features(wire, end)
    reason = decided(wire, **STREAM)["reason"]
    assert (reason["code"], reason["component"]) == ("peer_lacks_feature", end)
    assert decided(wire, instances=5)["status"] == "accepted"


def test_a_running_stream_stops_for_a_program_without_the_feature_and_is_no_miss(wire):
    stream = decided(wire, expiry_s=12, **STREAM)
    wire.advance(4)
    come_back_without_features(wire, "a2")
    wire.advance(10)
    assert wire.told(stream)[-2:] == [
        ("suspended", "peer_lacks_feature"),
        ("cancelled", "peer_lacks_feature"),
    ]
    assert max(wire.seconds_with("west", stream)) == 6


def test_an_end_node_has_the_benefit_of_the_doubt_until_it_registers():
    wire = Wire(features=["stream"])
    wire.load_network(end_nodes=TWINS.end_nodes | {"new": TWINS.end_nodes["a2"]})
    stream = wire.book(6, 20, "new", **STREAM)
    assert stream["status"] == "accepted"
    come_back_without_features(wire, "new")
    for status in ("accepted", "suspended"):
        shown = wire.shown(stream)
        assert (shown["status"], shown["reason"]["code"]) == (status, "peer_lacks_feature")
        wire.advance(3)
    wire.call("new", "register", name="new", role="end_node", boot="next", features=["stream"])
    wire.advance(1)
    assert wire.shown(stream)["status"] == "accepted"


def twin_shares(wire, **terms):
    """On channels of the EGIs and junctions, and one on each backbone."""
    tables = {
        kind: {name: replace(each, channels=2) for name, each in getattr(TWINS, kind).items()}
        for kind in ("egis", "junctions")
    }
    wire.load_network(**tables)
    kept = share_of(wire, 0.7, "a1", "b1", expiry_s=28, **terms)
    return kept, share_of(wire, 0.7, "a2", "b2", **terms)


@pytest.mark.parametrize("trouble", ["fault ahead", "fault", "drain"])
def test_a_repair_does_not_trade_a_shares_room_for_scraps_of_another_path(trouble):
    wire = Wire(features=["stream", "channels"])
    _, share = twin_shares(wire, start_us=at(10) if trouble == "fault ahead" else None)
    backbone = share["agreement"]["path"][3]
    if trouble == "drain":
        wire.call("op", "drain", component=backbone)
    else:
        wire.set_fault(backbone, "relock")
    wire.advance(1)
    shown = wire.shown(share)
    assert (shown["status"], shown["agreement"]["path"][3]) == ("accepted", backbone)
    assert shown["agreement"]["served_intervals"] >= 20


def test_a_share_that_was_paused_can_be_extended_but_gains_no_pause():
    wire = Wire(SLOW_SWITCH, features=["stream"])
    share = share_of(wire, 0.9)
    wire.book(10, 15, by="op", preempt=True, **STREAM)
    wire.book(50, 55, **STREAM)
    longer = wire.call("a1", "amend", demand=share["id"], expiry_us=at(40))
    assert longer["agreement"]["pauses"] == [[1010, 1014]]
    assert refusal(wire, "a1", "amend", demand=share["id"], expiry_us=at(60)).code == "no_capacity"


def test_a_share_is_told_when_the_set_up_comes_to_outlast_its_attempts(wire):
    share = share_of(wire, 0.3)
    wire.load_network(egis=TWINS.egis | {"west": Egi("hub-w", 400, 0.98, 400_000)})
    assert wire.told(share) == [("suspended", "capabilities_changed")]


def test_a_share_that_would_never_see_a_packet_fails(wire):
    assert share_of(wire, 0.3, pairs=40, window_us=1000)["reason"]["code"] == "rate_too_low"


@pytest.mark.parametrize("component", ["west", None])
def test_a_share_of_0_stops_for_a_drain_and_cannot_be_amended_around_it(idle, component):
    soak = share_of(idle, 0)
    idle.call("op", "drain", component=component)
    assert refusal(idle, "a1", "amend", demand=soak["id"], share=0.7).code == "drained"
    idle.advance(2)
    assert not idle.runs("west", soak)
    idle.call("op", "restore")
    idle.advance(1)
    assert idle.runs("west", soak)
    assert idle.told(soak) == [("accepted", "at_risk"), ("accepted", "promise_restored")]


@pytest.mark.parametrize("cause", ["turned off", "bonus_weight is 0"])
def test_a_share_of_0_is_told_when_it_can_get_no_bonus_time(idle, cause):
    soak = share_of(idle, 0)
    idle.settings = replace(idle.settings, bonus=cause != "turned off")
    idle.load_network(groups={"last": Group(("a1",), bonus_weight=0)})
    for demand, code in (idle.shown(soak), "at_risk"), (share_of(idle, 0), "bad_share"):
        assert demand["reason"]["code"] == code
        assert cause in demand["reason"]["message"]
