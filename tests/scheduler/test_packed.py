from random import Random

import pytest

from arqond.model.task import Task
from arqond.scheduler.packed import repack
from arqond.scheduler.packed.planner import PackedPlanner
from arqond.scheduler.planner import Bottleneck
from tests.support.plans import check_plan
from tests.support.schedules import booking, task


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
    assert isinstance(PackedPlanner(11).admit([task(1, "a I b", 1, 3, 3)]), Bottleneck)
    assert isinstance(PackedPlanner(12).admit([task(1, "a I b", 1, 3, 3)]), Task)


def test_an_end_node_can_be_the_bottleneck():
    planner = planner_with(10, booking(task(1, "a I b", 6), 0))
    assert planner.admit([task(2, "a J c", 6)]) == Bottleneck("a", 0.6)
    assert planner.admit([task(2, "a I b", 6)]) == Bottleneck("I", 0.6)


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


def test_a_replacement_may_use_the_old_room_and_leaves_the_old_if_it_fails():
    planner = planner_with(10, booking(task(1, "a I b", 6), 0), booking(task(2, "c I d", 2), 8))
    assert planner.admit([task(1, "a I b", 9)]) == Bottleneck("I", 0.2)
    assert planner.admit([task(3, "a I b", 3)]) == Bottleneck("I", 0.8)
    planner.admit([task(1, "a I b", 8)])
    assert starts(planner) == {1: [0]}


@pytest.mark.parametrize("most_lifted", [6, 128])
@pytest.mark.parametrize("seed", range(5))
def test_any_mix_of_tasks_keeps_the_rules(seed, most_lifted, monkeypatch):
    """Whole microseconds in a short interval make edges coincide. Some tasks stay put."""
    monkeypatch.setattr(repack, "_MOST_TASKS", most_lifted)
    monkeypatch.setattr(repack, "_FEWEST_TASKS", 2)
    rng, planner, plan, repacks = Random(seed), PackedPlanner(200), {}, 0
    for _ in range(400):
        if plan and rng.random() < 0.3:
            planner.correct({plan.pop(rng.choice(list(plan))).task.id: None})
        path = " ".join(rng.choices("abcdefgh", k=rng.randint(1, 4)))
        terms = rng.choice([1, 1, 2, 5, 12]), rng.choice([0, 0, 1, 7]), rng.randint(1, 9)
        candidates = [task(rng.randrange(60), path, *terms)]
        promised = planner.fits(candidates)
        admitted = isinstance(planner.admit(candidates), Task)
        changes = planner.take_changes()
        assert admitted == bool(changes) >= promised
        repacks += len(changes) > 1
        plan |= changes
        check_plan(plan.values(), 200)
    assert repacks
