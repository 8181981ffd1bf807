"""Filling classes, Calculate Required Time and Admit Tasks."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from arqond.model.network import Network, Path
from arqond.model.task import Task


class FillingClass:
    """A cell of the path partition and its tasks, with their required time stored."""

    def __init__(self, paths: set[Path]) -> None:
        self.paths = paths
        self.resources = {resource for path in paths for resource in path[1:-1]}
        self.tasks: list[Task] = []
        self.required_us = 0


def build_filling_classes(
    network: Network, paths: Iterable[Path], active: Sequence[Task] = ()
) -> list[FillingClass]:
    """Each class comes after those that hold all of its resources."""
    area = {egi: name for name, junction in network.junctions.items() for egi in junction.egis}
    cells: dict[str, set[Path]] = defaultdict(set)
    for path in paths:
        if any(name in network.backbones for name in path):
            cells[""].add(path)
        elif any(name in network.junctions for name in path):
            cells[area[path[1]]].add(path)
        else:
            cells[path[1]].add(path)
    classes = sorted(map(FillingClass, cells.values()), key=lambda each: -len(each.resources))
    for task in active:
        home = get_filling_class(classes, task)
        home.tasks = with_task(home.tasks, task)
    for each in classes:
        each.required_us = calculate_required_time(each.tasks)
    return classes


def get_filling_class(classes: list[FillingClass], task: Task) -> FillingClass:
    return next(each for each in classes if task.path in each.paths)


def with_task(tasks: list[Task], new: Task) -> list[Task]:
    """In order of allocation. The paper leaves ties open, so they are broken as `direct` does."""
    place = 0
    for task in tasks:
        if task.allocation > new.allocation or (
            task.allocation == new.allocation and task.minsep_us < new.minsep_us
        ):
            break
        place += 1
    return [*tasks[:place], new, *tasks[place:]]


def cycle_times(tasks: list[Task]) -> list[int]:
    lengths = [task.attempt_us for task in tasks]
    spacings = [task.attempt_us + task.minsep_us for task in tasks]
    return [max(max(spacings[x:]), sum(lengths[x:])) for x in range(len(tasks))]


def cycle_counts(tasks: list[Task]) -> list[int]:
    return [task.allocation - (tasks[x - 1].allocation if x else 1) for x, task in enumerate(tasks)]


def calculate_required_time(tasks: list[Task]) -> int:
    stages = zip(cycle_counts(tasks), cycle_times(tasks), tasks, strict=True)
    return sum(count * cycle_us + task.attempt_us for count, cycle_us, task in stages)


def admit_tasks(
    intake: Iterable[Sequence[Task]], classes: list[FillingClass], interval_us: int
) -> list[Task]:
    """`intake` holds the alternatives of each demand."""
    available_us = {resource: interval_us for each in classes for resource in each.resources}
    for each in classes:
        for resource in each.resources:
            available_us[resource] -= each.required_us
    accepted = []
    for alternatives in intake:
        for task in alternatives:
            home = get_filling_class(classes, task)
            trial = with_task(home.tasks, task)
            for resource in home.resources:
                available_us[resource] += home.required_us
            required_us = calculate_required_time(trial)
            accept = all(available_us[resource] >= required_us for resource in home.resources)
            if accept:
                accepted.append(task)
                home.tasks, home.required_us = trial, required_us
            # Mended: as printed, a rejection does not reserve the class's time again.
            for resource in home.resources:
                available_us[resource] -= home.required_us
            if accept:
                break
    return accepted
