"""The direct policy. The lettered cases are where the paper, taken literally, breaks a rule."""

import random

import pytest

from arqond.jobs.schedule import minimal_schedule
from arqond.model.jobs import ScheduleJob
from arqond.model.task import Task
from arqond.scheduler.direct.planner import DirectPlanner
from arqond.scheduler.planner import Bottleneck
from tests.support.schedules import PARTITION, booking, random_task, refusal, snapshot, task


def planner_with(*tasks, interval_us=10):
    planner = DirectPlanner(interval_us, PARTITION)
    for each in tasks:
        assert planner.admit([each]) == each
    return planner


def starts(bookings):
    return {id: booked.starts_us.tolist() for id, booked in bookings.items()}


def layout(*tasks, interval_us=10):
    plan = planner_with(*tasks, interval_us=interval_us).take_changes()
    check(plan, interval_us)
    return starts(plan)


def check(plan, interval_us):
    minimal_schedule(ScheduleJob(snapshot(list(plan.values()), interval_us), False, 0, {}))


def test_case_a_minsep_holds_across_the_end_of_the_interval():
    crowded = task(1, "a I1 b", attempt=1, minsep=3, allocation=3)
    assert planner_with().admit([crowded]) is None
    assert layout(crowded, interval_us=12) == {1: [0, 4, 8]}
    # The same holds for a task that is pushed to the end by another class.
    planner = planner_with(task(1, "a I1 b", attempt=1, minsep=3, allocation=2))
    assert not planner.fits([task(2, "c I1 J1 I2 d", attempt=3)])
    assert planner.fits([task(2, "c I1 J1 I2 d", attempt=2)])


def test_case_c_classes_that_overlap_without_nesting_take_turns():
    over_backbone = task(1, "a I1 J1 B J3 I3 b", attempt=3)
    over_junction = task(2, "c I1 J1 I2 d", attempt=2)
    assert layout(over_junction, over_backbone) == {1: [0], 2: [3]}


def test_case_d_an_end_node_on_two_egis_is_booked_once():
    assert layout(task(1, "a I4 b", 4), task(2, "a I5 c", 4)) == {1: [0], 2: [4]}
    assert layout(task(1, "a I4 b", 4), task(2, "d I5 c", 4)) == {1: [0], 2: [0]}


def test_case_d_shared_end_nodes_chain_classes_beyond_any_one_sum():
    planner = planner_with(task(1, "a I3 b", 4), task(2, "b I4 c", 4))
    assert not planner.fits([task(3, "c I5 d", 4)])
    planner.correct({2: None})
    assert planner.fits([task(3, "c I5 d", 10)])


def test_case_f_an_offset_leaves_out_the_task_itself():
    tasks = task(1, "a I1 b", 3, allocation=2), task(2, "c I1 d", 1, allocation=3)
    assert layout(*tasks) == {1: [0, 4], 2: [3, 7, 8]}


def test_case_f_a_rejection_leaks_no_time():
    planner = planner_with(task(1, "a I1 b", 6))
    for id in range(2, 6):
        assert refusal(planner, task(id, "c I1 d", 5)) == Bottleneck("I1", 0.6)
    assert planner.fits([task(6, "c I1 d", 4)])


def test_among_equal_allocations_the_larger_minsep_goes_first():
    assert layout(task(1, "a I1 b", 5), task(2, "c I1 d", 5, minsep=5)) == {1: [5], 2: [0]}


def test_a_backbone_task_reserves_every_area_that_a_backbone_reaches():
    tasks = task(1, "a I1 J1 B J3 I3 b", 3), task(2, "c I2 d", 7), task(3, "e I4 f", 10)
    assert layout(*tasks) == {1: [0], 2: [3], 3: [0]}
    planner = planner_with(*tasks)
    assert refusal(planner, task(4, "a I1 J1 B J3 I3 b")) == Bottleneck("I2", 1.0)


def test_the_bottleneck_can_be_an_end_node():
    assert refusal(planner_with(task(1, "a I4 b", 8)), task(2, "a I5 c", 3)) == Bottleneck("a", 0.8)


def test_the_first_alternative_that_fits_is_booked():
    planner = planner_with(task(1, "a I4 b", 8))
    candidates = [task(2, "c I4 d", 3), task(2, "c I5 d", 3), task(2, "c I1 d", 1)]
    assert planner.admit(candidates) == candidates[1]


def test_given_bookings_stand_until_an_admission_and_only_moves_are_returned():
    planner = planner_with()
    planner.correct({1: booking(task(1, "a I1 b"), 7), 2: booking(task(2, "c I4 d"), 0), 9: None})
    assert planner.fits([task(3, "e I5 f")])
    assert planner.take_changes() == {}
    planner.admit([task(3, "e I5 f")])
    assert starts(planner.take_changes()) == {1: [0], 3: [0]}
    assert planner.take_changes() == {}


def test_a_class_ends_before_a_calibration_that_one_of_its_tasks_meets():
    planner = planner_with()
    planner.correct({-1: booking(task(-1, "I4 B", 3), 7)})
    assert planner.admit([task(1, "a I4 b", 7)]) and planner.admit([task(2, "c I5 d", 10)])
    assert refusal(planner, task(3, "e I4 f")) == Bottleneck("I4", 1.0)
    assert starts(planner.take_changes()) == {1: [0], 2: [0]}
    assert planner.in_the_way_of(booking(task(-2, "I5 J1"), 9)) == {2}
    planner.correct({-1: None})
    assert planner.fits([task(3, "e I4 f", 3)])


def test_a_task_that_is_far_too_large_is_rejected_without_overflow():
    assert not planner_with().fits([task(1, "a I1 b", 2**40, 2**70, 2**40)])


def test_corrections_cannot_overfill_an_admission_unnoticed():
    planner = planner_with(task(1, "a I1 b", 6))
    planner.correct({2: booking(task(2, "c I1 d", 6), 0)})
    with pytest.raises(ValueError, match="no room"):
        planner.take_changes()


@pytest.mark.parametrize("seed", range(25))
def test_the_plan_stays_valid_and_a_rebuilt_planner_decides_alike(seed):
    rng = random.Random(seed)
    planner, plan, outcomes = DirectPlanner(200, PARTITION), {}, set()
    for step in range(1, 80):
        new = random_task(rng, step, calibrations=0)
        if plan and rng.random() < 0.25:
            gone = rng.choice(list(plan))
            del plan[gone]
            planner.correct({gone: None})
        rebuilt = DirectPlanner(200, PARTITION)
        rebuilt.correct(plan)

        fits, outcome = planner.fits([new]), planner.admit([new])
        changes = planner.take_changes()

        assert fits == isinstance(outcome, Task) == (new.id in changes)
        assert rebuilt.admit([new]) == outcome
        assert starts(rebuilt.take_changes()) == starts(changes)
        outcomes.add(fits)
        if rng.random() < 0.2:
            planner.correct({id: plan.get(id) for id in changes})  # It was a quote.
        else:
            plan |= changes
        check(plan, 200)
    assert outcomes == {True, False}
