"""What an emulated end node reports of the plane's outcomes, to a scripted daemon."""

import anyio
import pytest

from agents import connect
from agents.units import wall_clock_us
from hardware_stubs.counting import Counts
from hardware_stubs.plane.messages import Outcome, Outcomes
from tests.support.async_time import until
from tests.support.scripted_daemon import demand

FIELDS = ("packets", "attempts", "generation_us", "through_us")


def reports(scripted, ends_and_packets, through, wanted, features=("yield",), **view):
    """All until a wanted one, with times in intervals since one that is long past."""
    view = {"status": "accepted", "instances": 5, "stream": True} | view
    scripted.features = list(features)
    scripted.answers["report"] = lambda request: demand(**view)

    async def main():
        async with connect(scripted.endpoint, "alice") as node:
            scripted.push_demand(**view)
            await until(lambda: node.demand(1))
            length_us = node.interval_us
            zero = wall_clock_us() // length_us - 10

            def sent():
                rows = [[each.get(name) for name in FIELDS] for each in scripted.of("report")]
                return [(*row[:3], row[3] and row[3] / length_us - zero) for row in rows]

            outcomes = tuple(
                Outcome(1, zero * length_us + round(end * length_us), 100, packets, 0.99)
                for end, packets in ends_and_packets
            )
            Counts(node).take(Outcomes(outcomes=outcomes, through_us=(zero + through) * length_us))
            await until(lambda: wanted in sent())
            return sent()

    return anyio.run(main)


def test_a_snapshot_has_exactly_the_attempts_that_ended_by_the_boundary(scripted):
    outcomes = [(0.5, 1), (0.7, 0), (1, 1), (1.25, 2)]
    assert reports(scripted, outcomes, 1, wanted=(2, 3, 300, 1))


def test_an_interval_without_packets_or_attempts_is_reported(scripted):
    assert reports(scripted, [(0.5, 0)], 3, wanted=(0, 1, 100, 3))


def test_a_restarted_node_counts_on(scripted):
    efforts = {"alice": {"attempts": 7, "generation_us": 700, "through_us": 1}}
    earlier = {"reported": {"alice": 2}, "efforts": efforts}
    assert reports(scripted, [(0.5, 1)], 1, wanted=(3, 8, 800, 1), **earlier)


@pytest.mark.parametrize("status", ["accepted", "satisfied"])
def test_the_last_attempt_counts_for_the_part_used_even_if_the_partner_has_ended_it(
    scripted, status
):
    outcomes = [(0.125, 2), (0.25, 2), (0.5, 4), (0.75, 2)]
    sent = reports(scripted, outcomes, 1, wanted=(5, 3, 225, 0.5), status=status)
    assert max(packets for packets, *_ in sent) == 5


def test_a_released_daemon_gets_packets_alone(scripted):
    sent = reports(scripted, [(0.5, 2)], 1, wanted=(2, None, None, None), features=())
    assert len(sent) == 1
