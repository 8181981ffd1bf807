from dataclasses import replace
from random import Random

import pytest

from arqond.model.booking import Booking, Piece
from arqond.model.repeats import Cycle
from arqond.model.task import TaskKind
from arqond.scheduler.calendar import Calendar
from arqond.scheduler.packed.planner import PackedPlanner
from arqond.scheduler.rules import BrokenRule, check_bookings
from tests.support.plans import check_calendar
from tests.support.schedules import booking, random_task, task


def passes(check, *arguments):
    try:
        check(*arguments)
    except (AssertionError, BrokenRule):
        return False
    return True


def check(calendar, *bookings):
    changed = {each.task.id: each for each in bookings}
    check_bookings(calendar, changed, {id: each.task for id, each in changed.items()}, 400)


def random_calendar(random):
    planner = PackedPlanner(400)
    for id in range(1, 40):
        first = random.randrange(8)
        times = {"first_interval": first, "last_interval": first + random.randrange(5)}
        planner.admit([replace(random_task(random, id), **times)])
    return planner.calendar


def nudged(random, old):
    """In some of its intervals."""
    first = random.randint(old.task.first_interval, old.task.last_interval)
    starts_us = old.starts_at(first) + random.choice([-3, 1, 50, 150, 250])
    return old.moved([Piece(first, first + random.randrange(3), starts_us, old.task)], 0)


@pytest.mark.parametrize("moved", [1, 2, 4])
def test_checking_the_changes_finds_just_what_checking_every_interval_finds(moved):
    verdicts, random = set(), Random(moved)
    for calendar in [random_calendar(random) for _ in range(5)]:
        for _ in range(25):
            chosen = random.sample(list(calendar.bookings.values()), moved)
            changed = {each.task.id: nudged(random, each) for each in chosen}
            after = Calendar()
            after.update(calendar.bookings | changed)
            is_sound = passes(check_calendar, after.bookings.values(), 400, range(12))
            assert passes(check, calendar, *changed.values()) == is_sound
            assert passes(check, after, *after.bookings.values()) == is_sound
            verdicts.add(is_sound)
    assert verdicts == {True, False}


def test_a_demand_must_skip_a_long_calibration_whichever_is_booked_first():
    runs = Cycle(10, 0, 2)
    long = booking(replace(task(-1, "I", 700), kind=TaskKind.LONG_CALIBRATION, runs=runs), 0)
    careless = booking(task(1, "a I b"), 0)
    careful = Booking(replace(careless.task, skips=(runs,)), careless.starts_us)
    for demand, is_sound in (careless, False), (careful, True):
        for first, second in (long, demand), (demand, long):
            calendar = Calendar()
            calendar.update({first.task.id: first})
            assert passes(check, calendar, second) == is_sound
