"""`direct` against the paper's pseudocode, on networks where cases C to E cannot arise."""

from dataclasses import replace
from itertools import pairwise
from random import Random

import pytest

from arqond.model.task import Task
from arqond.network.graph import partition_of
from arqond.scheduler.direct.planner import DirectPlanner
from benchmarks.inputs import Grid, dumbbell, task_of
from benchmarks.transcription.admission import admit_tasks, build_filling_classes
from benchmarks.transcription.schedule import compute_schedule, minimal_allocation, starts_by_task
from benchmarks.versus_paper import all_paths
from tests.support.patience import patient

pytestmark = patient

INTERVAL_US = 400


def random_network(random):
    """A chain of areas, of which the last may be an island."""
    areas = random.randint(1, 4)
    egis = random.randint(areas, 3 * areas)
    network = Grid(areas, 1, egis, 2 * egis).network
    backbones = list(network.backbones.items())
    return replace(network, backbones=dict(backbones[: areas - random.randint(1, 2)]))


def case_a(starts, tasks):
    return any(starts[t.id][-1] + t.attempt_us + t.minsep_us > INTERVAL_US for t in tasks)


@pytest.mark.parametrize("seed", range(30))
def test_decisions_and_minimal_schedules_are_the_papers(seed):
    random = Random(seed)
    network = random_network(random)
    paths = all_paths(network)
    planner, plan, compared = DirectPlanner(INTERVAL_US, partition_of(network)), {}, []
    for number in range(1, 120):
        if plan and random.random() < 0.2:
            planner.correct({plan.pop(random.choice(list(plan))).task.id: None})
        size = random.randint(1, 12), random.choice([0, 0, 2, 9, 30]), random.randint(1, 6)
        alternatives = [task_of(number, path, *size) for path in random.choices(paths, k=2)]
        active = [plan[id].task for id in sorted(plan)]
        classes = build_filling_classes(network, paths, active)
        accepted = admit_tasks([alternatives], classes, INTERVAL_US)
        starts = starts_by_task(minimal_allocation(classes))
        if case_a(starts, active + accepted):
            assert not planner.fits(accepted)
            continue

        outcome = planner.admit(alternatives)
        plan |= planner.take_changes()

        assert ([outcome] if isinstance(outcome, Task) else []) == accepted
        if accepted:
            assert {id: booking.starts_us.tolist() for id, booking in plan.items()} == starts
        compared.append(bool(accepted))
    assert len(compared) > 40
    assert set(compared) == {True, False}


def test_the_transcription_leaks_no_time_on_a_rejection():
    network = dumbbell()
    paths = all_paths(network)
    local = next(path for path in paths if len(path) == 3)
    far = next(path for path in paths if local[1] in path and len(path) == 7)
    lengths = [(local, 6), (local, 5), (far, 5), (far, 4)]
    intake = [[task_of(id, path, length, 0, 1)] for id, (path, length) in enumerate(lengths)]
    accepted = admit_tasks(intake, build_filling_classes(network, paths), 10)
    assert [task.id for task in accepted] == [0, 3]


@pytest.mark.parametrize("seed", range(5))
def test_the_transcriptions_bonus_is_sound_within_the_interval(seed):
    random, network = Random(seed), dumbbell()
    paths = all_paths(network)
    classes = build_filling_classes(network, paths)
    intake = [
        [task_of(id, random.choice(paths), random.randint(1, 9), random.randint(0, 30), 3)]
        for id in range(12)
    ]
    tasks = admit_tasks(intake, classes, INTERVAL_US)
    schedule = compute_schedule(classes, INTERVAL_US)
    starts = starts_by_task(schedule)

    assert sum(map(len, starts.values())) > 3 * len(tasks)
    for attempts in schedule.values():
        assert all(one.end_us <= other.start_us for one, other in pairwise(attempts))
    for task in tasks:
        assert all(b - a >= task.attempt_us + task.minsep_us for a, b in pairwise(starts[task.id]))


def test_the_transcription_passes_the_turn_on():
    network = dumbbell()
    paths = all_paths(network)
    classes = build_filling_classes(network, paths, [task_of(i, paths[0], 1, 0, 1) for i in (1, 2)])
    assert starts_by_task(compute_schedule(classes, 7)) == {1: [0, 2, 4], 2: [1, 3, 5]}
