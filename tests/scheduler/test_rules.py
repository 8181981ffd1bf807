from random import Random

import pytest
from arqond.scheduler.plan import Plan

from arqond.model.booking import Booking
from arqond.scheduler.rules import BrokenRule, check_bookings
from tests.support.plans import check_plan
from tests.support.schedules import scattered_plan


def passes(check, *arguments):
    try:
        check(*arguments)
    except (AssertionError, BrokenRule):
        return False
    return True


@pytest.mark.parametrize("moved", [1, 2, 5])
def test_checking_the_changes_finds_just_what_checking_the_whole_plan_finds(moved):
    verdicts = set()
    for seed in range(300):
        random, plan = Random(seed), Plan()
        plan.update({each.task.id: each for each in scattered_plan(random, 400, 25)})
        changed = {
            each.task.id: Booking(each.task, each.starts_us + random.randint(-9, 9))
            for each in random.sample(list(plan.bookings.values()), moved)
        }
        owed = {task_id: each.task for task_id, each in changed.items()}
        is_sound = passes(check_plan, (plan.bookings | changed).values(), 400)
        assert passes(check_bookings, plan, changed, owed, 400) == is_sound
        verdicts.add(is_sound)
    assert verdicts == {True, False}
