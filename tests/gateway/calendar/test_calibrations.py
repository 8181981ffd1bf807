from dataclasses import replace
from itertools import pairwise

import pytest

from arqond.model.maintenance import Maintenance
from arqond.model.network import Calibration
from arqond.model.settings import PolicyName
from arqond.model.time import SECOND_US, to_us
from tests.support.core import TWINS, Wire, assert_served_as_agreed, at


def lock(duration_s, period_s):
    return {"lock": Calibration(("west", "jw"), to_us(duration_s), period_us=to_us(period_s))}


def shown(wire):
    (calibration,) = wire.call("op", "calendar", from_us=at(0), until_us=at(1))["calibrations"]
    return calibration


def assert_nothing_overlaps(wire):
    assert all(one[1] <= other[0] for one, other in pairwise(wire.runs("west", None)))


@pytest.mark.parametrize("policy", PolicyName)
@pytest.mark.parametrize(
    ("duration_s", "period_s", "share"),
    [(0.02, 0.4, 0.06), (0.1, 4.5, 0.1), (0.6, 4.5, 0.25), (2.5, 6, 0.5)],
    ids=["several times an interval", "holds its room", "takes an interval", "takes three"],
)
def test_a_calibration_keeps_its_period_and_offset_at_the_least_cost(
    policy, duration_s, period_s, share
):
    network = replace(TWINS, calibrations=lock(duration_s, period_s))
    wire = Wire(network, policy=policy, bonus=True, max_attempts=100)
    demand = wire.book(3, 23, instances=200)
    wire.advance(20, step_s=1)
    runs = wire.runs("west", "lock")
    assert len(runs) > 2 and runs == wire.runs("jw", "lock")
    assert {end - start for start, end in runs} == {to_us(duration_s)}
    gaps_us = [later[0] - earlier[0] for earlier, later in pairwise(runs)]
    assert max(gaps_us) <= shown(wire)["period_us"] <= to_us(period_s)
    assert len({start % SECOND_US for start, _ in runs}) == (3 if period_s < 1 else 1)
    assert (shown(wire)["share"], shown(wire)["fault"]) == (pytest.approx(share), None)
    assert_served_as_agreed(wire, demand)
    assert_nothing_overlaps(wire)


@pytest.mark.parametrize("interval_s", [4, 30, 600])
def test_twenty_seconds_in_ten_minutes_leave_demands_94_percent(interval_s):
    slow = {"west": replace(TWINS.egis["west"], rate_hz=20)}
    network = replace(TWINS, egis=TWINS.egis | slow, calibrations=lock(20, 600))
    wire = Wire(network, interval_us=interval_s * SECOND_US)
    agreement = wire.book(2000, 38_000, instances=1)["agreement"]
    (west,) = [each for each in wire.call("op", "nodes")["nodes"] if each["name"] == "west"]
    assert shown(wire)["share"] <= 0.06
    assert agreement["served_intervals"] * interval_s / 36_000 * (1 - west["load"]) >= 0.94


def test_the_time_that_a_calibration_leaves_of_its_intervals_is_bonus_time():
    wire = Wire(replace(TWINS, calibrations=lock(1.5, 10)), bonus=True)
    demand = wire.book(3, 20, instances=200)
    assert demand["agreement"]["pauses"] == [[1010, 1011]]
    wire.advance(10, step_s=1)
    assert {10, 11} & set(wire.seconds_with("west", demand, bonus=True))
    assert_nothing_overlaps(wire)


@pytest.mark.parametrize("before", [{}, lock(0.6, 7)], ids=["added", "edited"])
def test_demands_are_revised_around_a_calibration_that_a_reload_brings(wire, before):
    wire.load_network(calibrations=before)
    demand = wire.book(3, 23, instances=200)
    wire.load_network(calibrations=lock(1.5, 10))
    assert wire.told(demand) == [("accepted", "maintenance")]
    wire.advance(20, step_s=1)
    assert wire.seconds_with("west", "lock") == [10, 20]
    assert_served_as_agreed(wire, demand)
    assert_nothing_overlaps(wire)


def test_a_new_calibration_takes_nothing_from_a_demand_that_cannot_spare_it(wire):
    demand = wire.book(3, 15, instances=2000)
    wire.load_network(calibrations=lock(1.5, 5))
    assert "cannot be moved" in wire.call("op", "status")["calibration_faults"]["lock"]
    wire.advance(20, step_s=1)
    assert wire.told(demand) == [("expired", "unreported")]
    assert wire.seconds_with("west", "lock") == [15, 20]
    assert wire.call("op", "status")["calibration_faults"] == {}
    assert_served_as_agreed(wire, demand)


@pytest.mark.parametrize("event", ["restart", "removal"])
def test_a_long_run_that_has_been_sent_is_left_alone_to_its_end(event, tmp_path):
    wire = Wire(replace(TWINS, calibrations=lock(3.5, 10)), bonus=True, max_attempts=100)
    wire.book(3, 20, instances=200)
    wire.advance(8, step_s=1)
    if event == "restart":
        wire.start_again(tmp_path)
    else:
        wire.load_network(calibrations={})
    wire.book(3, 20, source="a3", instances=200)
    wire.advance(6, step_s=1)
    assert wire.seconds_with("west", "lock") == [10]
    assert_nothing_overlaps(wire)


def test_a_run_that_would_reach_into_maintenance_is_left_out(wire):
    outage = Maintenance(("jw",), at(11), SECOND_US)
    wire.load_network(calibrations=lock(1.5, 5), maintenance={"cryostat": outage})
    wire.advance(14, step_s=1)
    assert wire.seconds_with("west", "lock") == [5, 15]


def test_a_calibration_that_can_never_run_shows_in_the_status(wire):
    wire.load_network(calibrations=lock(5, 2))
    assert "can never run" in wire.call("op", "status")["calibration_faults"]["lock"]
    assert shown(wire)["period_us"] is None
    assert wire.book(3, 13)["agreement"]["served_intervals"] == 10
