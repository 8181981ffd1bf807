"""No booking is promised unchecked, and no promise goes unbooked in silence."""

from dataclasses import replace

import pytest

from arqond.controller.events import BookingRefused
from arqond.model.booking import Booking
from arqond.model.demand import Status
from arqond.model.network import Calibration
from arqond.model.reason import Code
from arqond.model.time import SECOND_US
from tests.support.core import TWINS, Core, state_of


def restarted(result, task_id, starts_us):
    task = result.bookings[task_id].task
    return replace(result, bookings={**result.bookings, task_id: Booking(task, starts_us)})


def retasked(result, **changes):
    """The booking and the agreement agree with each other, and are both wrong."""
    task = replace(result.agreement.task, **changes)
    booking = Booking(task, result.bookings[task.id].starts_us[: task.allocation])
    agreement = replace(result.agreement, task=task)
    return replace(result, agreement=agreement, bookings={**result.bookings, task.id: booking})


def own(result):
    return result.bookings[2].starts_us


def others(result, first):
    return result.bookings.get(1, first).starts_us


SABOTAGE = {
    "overlap": lambda r, first: restarted(r, 2, others(r, first) + 1),
    "too few": lambda r, _: restarted(r, 2, own(r)[1:]),
    "too close": lambda r, _: restarted(r, 2, own(r)[0] + (own(r) - own(r)[0]) // 2),
    "too late": lambda r, _: restarted(r, 2, own(r) + SECOND_US),
    "too early": lambda r, _: restarted(r, 2, own(r) - SECOND_US),
    "unbooked": lambda r, _: replace(r, bookings={}),
    "no agreement": lambda r, _: replace(r, agreement=None),
    "undersized": lambda r, _: retasked(r, allocation=r.agreement.task.allocation // 2),
    "all set-up": lambda r, _: retasked(r, attempt_us=1000),
    "too sure": lambda r, _: replace(r, agreement=replace(r.agreement, probability=1.0)),
    "past the expiry": lambda r, _: retasked(r, last_interval=10**6),
    "in a closed interval": lambda r, _: retasked(r, first_interval=0),
    "on another path": lambda r, _: retasked(r, path=("a1", "east", "a2")),
    "for fewer packets": lambda r, _: replace(r, agreement=replace(r.agreement, instances=1)),
    "another moved onto it": lambda r, first: replace(
        r, bookings={**r.bookings, 1: Booking(first.task, own(r))}
    ),
    "another shrunk": lambda r, first: replace(
        r, bookings={**r.bookings, 1: Booking(replace(first.task, attempt_us=1), others(r, first))}
    ),
}


def answer_badly(core, sabotage):
    result = core.admitter.run(core.take_job())
    core.controller.admission_done(sabotage(result, core.state.calendar.bookings[1]), core.now_us)


@pytest.mark.parametrize("sabotage", SABOTAGE.values(), ids=SABOTAGE)
def test_a_bad_booking_is_neither_stored_nor_announced(core, sabotage):
    first = core.submit()
    core.admits = False
    second = core.submit()
    for _ in range(2):
        answer_badly(core, sabotage)
    core.admits = True
    core.advance(4)
    assert [change.status for change in core[second].history][1:] == ["registered", "failed"]
    assert core[second].reason.code is Code.INTERNAL_ERROR
    assert len(core.of_kind(BookingRefused)) == 2
    assert [booking.task for booking in core.saved().bookings] == [first.agreement.task]
    assert core[first] == first and core.attempts(first, 1005)


def test_one_bad_answer_costs_the_demand_nothing(core):
    core.submit()
    core.admits = False
    second = core.submit()
    answer_badly(core, SABOTAGE["overlap"])
    core.admits = True
    core.advance(4)
    assert core.attempts(second, 1005) == core[second].agreement.task.allocation


@pytest.mark.parametrize("start_s", [0, 15])
def test_an_agreement_that_the_plan_has_lost_is_told_and_booked_again(core, start_s):
    other, lost = core.submit(), core.submit(start_us=core.now_us + start_s * SECOND_US)
    core.state.unbook(lost.id)
    core.advance(max(start_s - 2, 1))
    assert state_of(core[lost]) == (Status.ACCEPTED, Code.INTERVAL_LOST)
    assert core.state.calendar.task(lost.id) == core[lost].agreement.task
    assert core[other] == other and core.attempts(other, 1003)


@pytest.mark.parametrize("fault", ["overlap", "too few", "orphan"])
def test_a_restart_heals_a_bad_booking_on_disk(core, fault):
    first, second = core.submit(), core.submit()
    saved = core.saved()
    one, two = saved.bookings
    bad = Booking(two.task, one.starts_us if fault == "overlap" else two.starts_us[1:])
    if fault == "orphan":
        saved, bad = replace(saved, records=[first]), two
    core.start(replace(saved, bookings=[one, bad]))
    core.advance(4)
    assert len(core.of_kind(BookingRefused)) == 1
    assert core[first] == first and core.attempts(first, 1005)
    if fault != "orphan":
        assert core[second].agreement.revision == 2 and core.attempts(second, 1005)


def test_calibrations_whose_names_have_one_checksum_both_run():
    names = {"plumless": "west", "buckeroo": "east"}
    calibrations = {name: Calibration((link,), 1000) for name, link in names.items()}
    core = Core(replace(TWINS, calibrations=calibrations))
    core.advance(1)
    assert {task.path for task in core.schedules[1003].tasks} == {("west",), ("east",)}
