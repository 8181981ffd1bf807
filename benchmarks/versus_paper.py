"""Admit Tasks and Compute Schedule, side by side with the transcription.

`admit` has tasks between random pairs of the dumbbell, with 1 to 40 attempts of 10 to 130 ms and a
minsep of up to 1 s. It times the 1,000 decisions. As in the paper, no start time is made; the
second row makes them all anew after each acceptance, as the daemon does under `direct`. The two
accepted counts can differ, because `direct` also keeps minsep before the interval's end.

`z-star` is the paper's Z*: N tasks on one EGI, each with 20 attempts of 1 s, one of them with a
minsep of 200 s, in an interval of 8000 s. It times Direct Allocation and the bonus phase. Our side
also books the end nodes and runs the verifier. The paper's bonus phase never uses the interval's
last second.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations
from random import Random

from arqond.jobs.schedule import make_schedule
from arqond.model.jobs import ScheduleJob
from arqond.model.network import Network, Path
from arqond.model.schedule import Snapshot
from arqond.model.task import Task
from arqond.model.time import SECOND_US
from arqond.network.graph import partition_of
from arqond.network.paths import PathFinder
from arqond.scheduler.direct.planner import DirectPlanner
from benchmarks.inputs import INTERVAL_US, agreement_for, dumbbell, random_task, task_of
from benchmarks.report import Row, duration, timed
from benchmarks.transcription.admission import admit_tasks, build_filling_classes
from benchmarks.transcription.schedule import compute_schedule, starts_by_task

_TARGET = 100
_Z_STAR_INTERVAL_US = 8000 * SECOND_US


def all_paths(network: Network) -> list[Path]:
    finder = PathFinder(network)
    return [path for pair in combinations(network.end_nodes, 2) for path in finder.paths(*pair)]


def admit() -> Iterator[Row]:
    network, random = dumbbell(), Random(1)
    paths = all_paths(network)
    tasks = [random_task(number, random.choice(paths), random) for number in range(1, 2001)]
    active, intake = tasks[:1000], [[task] for task in tasks[1000:]]

    def decide(planner: DirectPlanner) -> list[Task]:
        return [outcome for outcome in map(planner.admit, intake) if isinstance(outcome, Task)]

    def decide_and_book(planner: DirectPlanner) -> None:
        planner.take_changes()
        for alternatives in intake:
            planner.admit(alternatives)
            planner.take_changes()

    paper_s, theirs = timed(
        lambda: build_filling_classes(network, paths, active),
        lambda classes: admit_tasks(intake, classes, INTERVAL_US),
        runs=3,
    )
    ours_s, ours = timed(lambda: _planner(network, active, INTERVAL_US), decide, runs=15)
    yield Row(
        "`direct` Admit Tasks, 1,000 incoming on 1,000 active",
        f"{_side_by_side(ours_s, paper_s)}; accepts {len(ours)} against {len(theirs)}",
        f"{_TARGET} times",
        paper_s >= _TARGET * ours_s,
    )
    booked_s, _ = timed(lambda: _planner(network, active, INTERVAL_US), decide_and_book, runs=1)
    yield Row("the same, with every start time made anew after each acceptance", duration(booked_s))


def z_star() -> Iterator[Row]:
    return map(_z_star, (5, 50, 200, 400))


def _z_star(size: int) -> Row:
    network, interval_us = dumbbell(), _Z_STAR_INTERVAL_US
    paths = all_paths(network)
    on_one_egi = [path for path in paths if path[1:-1] == ("egi-0",)]
    tasks = [
        task_of(x + 1, on_one_egi[x % len(on_one_egi)], SECOND_US, 0 if x else 200 * SECOND_US, 20)
        for x in range(size)
    ]
    agreements = {task.id: agreement_for(task, interval_us) for task in tasks}

    def compute(planner: DirectPlanner) -> int:
        snapshot = Snapshot(0, interval_us, tuple(planner.take_changes().values()), agreements, {})
        job = ScheduleJob(snapshot, bonus=True, max_attempts=500_000, turns={})
        return len(make_schedule(job).schedule)

    # The two sides take turns, so that a change in the machine's speed touches both.
    rounds = []
    for _ in range(5):
        paper_s, schedule = timed(
            lambda: build_filling_classes(network, paths, tasks),
            lambda classes: compute_schedule(classes, interval_us),
            runs=1,
        )
        ours_s, ours = timed(lambda: _planner(network, tasks, interval_us), compute, runs=21)
        rounds.append((paper_s / ours_s, paper_s, ours_s))
    _, paper_s, ours_s = sorted(rounds)[len(rounds) // 2]
    theirs = sum(map(len, starts_by_task(schedule).values()))
    return Row(
        f"Compute Schedule on Z*, N = {size}",
        f"{_side_by_side(ours_s, paper_s)}; {ours:,} attempts against {theirs:,}",
        f"{_TARGET} times, as many attempts",
        paper_s >= _TARGET * ours_s and ours >= theirs,
    )


def _planner(network: Network, tasks: Sequence[Task], interval_us: int) -> DirectPlanner:
    planner = DirectPlanner(interval_us, partition_of(network))
    for task in tasks:
        if planner.admit([task]) != task:
            raise RuntimeError(f"active task {task.id} does not fit")
    return planner


def _side_by_side(ours_s: float, paper_s: float) -> str:
    return f"{duration(ours_s)} against {duration(paper_s)}: {paper_s / ours_s:,.0f} times"
