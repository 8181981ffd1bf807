"""Long periods and many bookings do not hold up the loop. Work is counted, and not timed."""

from dataclasses import replace

import pytest

from arqond.controller.admission.queue import EVENTS_AT_ONCE
from arqond.model.maintenance import Maintenance
from arqond.model.network import Calibration
from arqond.model.time import DAY_US, SECOND_US
from arqond.protocol.views import MAX_SPANS
from tests.support.core import TWINS, Wire, at

HOURLY = Maintenance(("west",), at(800), 10 * SECOND_US, repeat="FREQ=HOURLY")


@pytest.mark.parametrize("kind", ["free", "calendar"])
def test_ten_years_of_repeats_are_cut_off_before_they_are_listed(kind, monkeypatch):
    wire, listed = Wire(replace(TWINS, maintenance={"refill": HOURLY})), []
    starts_us = Maintenance.starts_us
    monkeypatch.setattr(
        Maintenance, "starts_us", lambda *period: listed.append(starts_us(*period)) or listed[-1]
    )
    period = {"from_us": at(0), "until_us": at(0) + 3650 * DAY_US}
    answer = wire.call("op", kind, source="a1", destination="a2", **period)
    shown = answer if kind == "free" else answer["maintenance"][0]
    assert shown["truncated"] and len(shown["room" if kind == "free" else "periods"]) == MAX_SPANS
    assert MAX_SPANS < sum(map(len, listed)) < 4 * MAX_SPANS


def test_a_list_of_pauses_is_cut_off_but_its_count_is_whole():
    lock = Calibration(("west",), 1_500_000, period_us=10 * SECOND_US)
    wire = Wire(replace(TWINS, calibrations={"lock": lock}))
    agreement = wire.book(12, 300_000_012, instances=1)["agreement"]
    assert agreement["pauses"] == [[k, k + 1] for k in range(1020, 1020 + 10 * MAX_SPANS, 10)]
    assert agreement["pauses_truncated"] and agreement["served_intervals"] == 240_000_000


def test_the_news_for_many_bookings_is_spread_over_turns_of_the_loop():
    wire, count = Wire(), EVENTS_AT_ONCE + 20
    for start_s in range(100, 100 + 10 * count, 10):
        wire.book(start_s, start_s + 10, instances=1)
    wire.controller.set_fault("west", "unplugged", wire.now_us)
    told = [len(wire.controller.ready(wire.now).events) for _ in range(2)]
    assert told == [1 + EVENTS_AT_ONCE, 20]
    assert wire.overview().at_risk == count
