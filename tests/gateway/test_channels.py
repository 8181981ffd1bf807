"""Components that take part in several attempts at once."""

from dataclasses import replace
from itertools import pairwise

import pytest

from arqond.model.network import Calibration, Egi, EndNode, Group, Network
from arqond.model.settings import PolicyName
from tests.support.core import Wire, assert_served_as_agreed


def source(channels):
    return {"source": Egi("hub", 400, 0.98, 1000, channels)}


LAB = Network(source(3), end_nodes={f"n{k}": EndNode(("source",)) for k in range(8)})
FEATURES = ["stream", "channels"]


@pytest.fixture(params=PolicyName)
def wire(request):
    return Wire(LAB, policy=request.param, features=FEATURES)


def share_of(wire, pair, share=0.8, **terms):
    ends = (f"n{2 * pair}", f"n{2 * pair + 1}") if isinstance(pair, int) else pair
    return wire.shown(wire.ask_for(*ends, instances=None, share=share, minsep_us=0, **terms))


def channel_of(demand):
    return demand["agreement"]["channels"][1]


def test_each_channel_serves_a_demand_at_the_same_time(wire, tmp_path):
    *served, refused = (share_of(wire, pair) for pair in range(4))
    assert [channel_of(each) for each in served] == [0, 1, 2]
    assert refused["reason"]["bottleneck"] == "source"
    assert "whose emptiest channel is 80% reserved" in refused["reason"]["message"]
    wire.start_again(tmp_path)
    wire.advance(4)
    for each in served:
        assert_served_as_agreed(wire, each)
    assert [each["channel"] for each in wire.pushes("hub", "schedule")[-1]["tasks"]] == [0, 1, 2]
    assert wire.pushes("n5", "schedule")[-1]["tasks"][0]["channel"] == 0
    node = next(each for each in wire.call("op", "nodes")["nodes"] if each["name"] == "source")
    assert (node["load"], node["channels"], node["channels_in_use"]) == (0.8, 3, 3)


def test_an_end_node_needs_channels_of_its_own_to_serve_two_at_once(wire):
    share_of(wire, ("n0", "n1"))
    assert share_of(wire, ("n2", "n1"))["reason"]["bottleneck"] == "n1"
    wire.load_network(end_nodes=LAB.end_nodes | {"n1": EndNode(("source",), channels=2)})
    assert share_of(wire, ("n2", "n1"))["agreement"]["channels"] == [0, 1, 1]


def test_a_peer_without_the_feature_is_used_one_attempt_at_a_time():
    wire = Wire(LAB, features=["stream"])
    assert [share_of(wire, pair)["status"] for pair in (0, 1)] == ["accepted", "rejected"]


def test_a_hub_that_loses_the_feature_is_sent_no_overlap_and_its_demands_are_told(wire):
    first, small, large = share_of(wire, 0, 0.5), share_of(wire, 1, 0.2), share_of(wire, 2)
    wire.advance(3)
    wire.inbox["hub"].clear()
    wire.call("hub", "register", name="hub", role="component", boot="old driver")
    wire.advance(3)
    runs = wire.runs("source", None)
    assert all(one[1] <= other[0] for one, other in pairwise(runs))
    assert [channel_of(wire.shown(each)) for each in (first, small)] == [0, 0]
    assert wire.told(large)[-1] == ("accepted", "breached")
    assert "channel 2 of source" in wire.shown(large)["reason"]["message"]
    wire.call("hub", "register", name="hub", role="component", boot="new", features=FEATURES)
    wire.advance(1)
    assert wire.told(large)[-1][0] == "accepted" and wire.told(large)[-1][1] != "breached"


def test_a_booking_moves_off_a_channel_that_a_reload_removes_or_else_is_at_risk():
    wire = Wire(LAB, features=FEATURES)
    ahead = {"start_us": wire.now_us + 10_000_000}
    shares = [share_of(wire, pair, share, **ahead) for pair, share in enumerate((0.5, 0.2, 0.9))]
    wire.load_network(egis=source(1))
    assert channel_of(wire.shown(shares[1])) == 0
    assert wire.told(shares[2]) == [("accepted", "at_risk")]
    wire.load_network(egis=source(3))
    assert wire.told(shares[2])[-1] == ("accepted", "promise_restored")


@pytest.mark.parametrize("before", [1, 3])
def test_a_calibration_stops_every_channel(before):
    lock = {"lock": Calibration(("source",), 100_000)}
    wire = Wire(replace(LAB, egis=source(before), calibrations=lock), features=FEATURES, bonus=True)
    wire.load_network(egis=source(3))
    shares = [share_of(wire, pair, 0.5) for pair in range(3)]
    wire.advance(2)
    for each in shares:
        assert sum(end - start for start, end in wire.runs("source", each)) == 2 * 900_000


def test_max_share_counts_all_channels_together():
    groups = {"all": Group(tuple(LAB.end_nodes), max_share=0.5)}
    wire = Wire(replace(LAB, groups=groups), features=FEATURES)
    assert [share_of(wire, pair, 0.75)["status"] for pair in (0, 1)] == ["accepted"] * 2
    assert share_of(wire, 2, 0.1)["reason"]["code"] == "share_exceeded"


def test_what_is_free_is_that_of_the_emptiest_channel():
    wire = Wire(LAB, features=FEATURES)
    for pair, share in enumerate((0.9, 0.25, 0.5)):
        share_of(wire, pair, share)
    period = {"from_us": wire.now_us, "until_us": wire.now_us + 10_000_000}
    (room,) = wire.call("n6", "free", destination="n7", **period)["room"]
    assert (room["free"], room["bottleneck"]) == (0.75, "source")


def test_shares_of_0_spread_over_the_channels():
    wire = Wire(LAB, features=FEATURES, bonus=True)
    assert [channel_of(share_of(wire, pair, 0)) for pair in range(3)] == [0, 1, 2]


def test_maintenance_clears_every_channel():
    wire = Wire(LAB, features=FEATURES)
    shares = [share_of(wire, pair) for pair in range(3)]
    times = {"start_us": wire.now_us + 5_000_000, "duration_us": 2_000_000}
    wire.call("op", "add_maintenance", name="service", components=["hub"], **times)
    assert [wire.shown(each)["agreement"]["pauses"] for each in shares] == [[[1005, 1006]]] * 3
