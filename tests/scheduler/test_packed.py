from dataclasses import replace
from random import Random

import pytest

from arqond.model.task import Task
from arqond.scheduler.packed import repack
from arqond.scheduler.packed.planner import PackedPlanner
from arqond.scheduler.planner import Bottleneck
from tests.support.plans import check_calendar
from tests.support.schedules import booking, refusal, task


def planner_with(interval_us, *bookings):
    planner = PackedPlanner(interval_us)
    planner.correct({each.task.id: each for each in bookings})
    return planner


def starts(planner):
    return {id: each.starts_us.tolist() for id, each in planner.take_changes().items()}


def test_a_task_uses_the_minsep_gaps_of_another():
    planner = planner_with(10, booking(task(1, "a I b", 1, 2, 3), 0, 3, 6))
    planner.admit([task(2, "c I d", 2, 0, 3)])
    assert starts(planner) == {2: [1, 4, 7]}


def test_the_last_attempt_ends_a_minsep_before_the_interval():
    assert PackedPlanner(11).admit([task(1, "a I b", 1, 3, 3)]) is None
    assert isinstance(PackedPlanner(12).admit([task(1, "a I b", 1, 3, 3)]), Task)


def test_an_end_node_can_be_the_bottleneck():
    planner = planner_with(10, booking(task(1, "a I b", 6), 0))
    assert refusal(planner, task(2, "a J c", 6)) == Bottleneck("a", 0.6)
    assert refusal(planner, task(2, "a I b", 6)) == Bottleneck("I", 0.6)


def test_a_repack_makes_room_for_a_long_attempt_and_reports_only_what_moved():
    moved, kept = booking(task(1, "a I b", 1), 4), booking(task(2, "e K f", 1), 4)
    planner = planner_with(10, kept, moved)
    assert planner.fits([task(3, "c I d", 9)])
    assert starts(planner) == {}
    planner.admit([task(3, "c I d", 9)])
    assert starts(planner) == {1: [9], 3: [0]}


def test_in_a_crowd_the_task_that_chops_up_the_free_time_is_moved():
    crowd = [booking(task(id, "a I b"), id) for id in range(300)]
    planner = planner_with(1000, *crowd, booking(task(300, "a I b", 1, 0, 3), 400, 600, 800))
    assert isinstance(planner.admit([task(301, "c I d", 500)]), Task)
    assert 300 in planner.take_changes()


def test_the_less_loaded_of_equal_paths_is_taken():
    planner = planner_with(10, booking(task(1, "c J1 d", 3), 0))
    assert planner.admit([task(2, "a J1 b"), task(2, "a J2 b")]).path == ("a", "J2", "b")


def during(first, last, task, **more):
    return replace(task, first_interval=first, last_interval=last, **more)


def test_tasks_share_room_that_they_hold_at_different_times():
    planner = planner_with(10, booking(during(0, 9, task(1, "a I b", 10), pauses=((3, 5),)), 0))
    assert planner.fits([during(3, 5, task(2, "c I d", 10))])
    assert planner.fits([during(10, 99, task(2, "c I d", 10))])
    assert not planner.fits([during(3, 6, task(2, "c I d"))])
    assert not planner.fits([during(9, 99, task(2, "c I d"))])


def test_start_times_differ_between_stretches_only_where_they_must():
    early, late = during(0, 4, task(1, "a I b", 5)), during(5, 9, task(2, "a I b", 5))
    planner = planner_with(10, booking(early, 0), booking(late, 5))
    planner.admit([during(0, 20, task(3, "c I d", 5))])
    ((id, new),) = planner.take_changes().items()
    assert id == 3
    assert [(p.first, p.last, *p.starts_us) for p in new.pieces] == [(0, 4, 5), (5, 20, 0)]


def test_a_repack_never_moves_a_calibration():
    assert not planner_with(10, booking(task(-1, "I"), 4)).fits([task(3, "c I d", 9)])


@pytest.mark.parametrize("most_lifted", [6, 128])
@pytest.mark.parametrize("seed", range(3))
def test_any_mix_of_tasks_keeps_the_rules(seed, most_lifted, monkeypatch):
    """Whole microseconds in a short interval make edges coincide. Some tasks stay put."""
    monkeypatch.setattr(repack, "_MOST_TASKS", most_lifted)
    monkeypatch.setattr(repack, "_FEWEST_TASKS", 2)
    rng, planner, plan, repacks = Random(seed), PackedPlanner(200), {}, 0
    for id in range(240):
        if plan and rng.random() < 0.3:
            planner.correct({plan.pop(rng.choice(list(plan))).task.id: None})
        path = " ".join(rng.choices("abcdefgh", k=rng.randint(1, 4)))
        terms = rng.choice([1, 1, 2, 5, 12]), rng.choice([0, 0, 1, 7]), rng.randint(1, 9)
        first = rng.randrange(12)
        last = first + rng.randrange(12)
        pauses = ((first + 2, first + 3),) * (last > first + 3 and rng.random() < 0.3)
        candidates = [during(first, last, task(id, path, *terms), pauses=pauses)]
        promised = planner.fits(candidates)
        admitted = isinstance(planner.admit(candidates), Task)
        changes = planner.take_changes()
        assert admitted == bool(changes) >= promised
        repacks += len(changes) > 1
        plan |= changes
        if id % 8 == 0:
            check_calendar(plan.values(), 200)
    assert repacks and any(each.later for each in plan.values())
