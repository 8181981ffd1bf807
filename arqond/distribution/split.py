"""Splits an interval's schedule into one schedule for each component."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import compress, count
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from arqond.model.schedule import ComponentSchedule, Schedule, Snapshot, TaskEntry
from arqond.model.task import Task


def split(schedule: Schedule, snapshot: Snapshot) -> Iterator[ComponentSchedule]:
    """The schedule of each component that has attempts."""
    schedule = with_whole_runs(schedule, snapshot)
    if not len(schedule):
        return
    numbers: dict[str, int] = defaultdict(count().__next__)
    tables: dict[str, list[Task]] = defaultdict(list)
    components, places, first = [], [], [0]
    for task in schedule.tasks:
        for name in task.path:
            components.append(numbers[name])
            places.append(len(tables[name]))
            tables[name].append(task)
        first.append(len(places))

    # A cell holds the task's place in the component's table. With one row an attempt,
    # reading the matrix by columns is a counting sort by component.
    by_task = csr_array(
        (np.array(places, np.int32), np.array(components, np.int32), np.array(first, np.int32))
    )
    by_component = by_task[schedule.task].tocsc()
    ends_us, bounds = schedule.end_us(), by_component.indptr.tolist()
    for name, number in numbers.items():
        cells = slice(bounds[number], bounds[number + 1])
        rows = by_component.indices[cells].astype(np.intp)
        yield ComponentSchedule(
            name,
            schedule.interval,
            schedule.interval_us,
            tuple(_entry(task, name, snapshot) for task in tables[name]),
            task=by_component.data[cells],
            start_us=schedule.start_us.take(rows),
            end_us=ends_us.take(rows),
            bonus=schedule.bonus.take(rows),
            id=rows.astype(np.int32),
        )


def with_whole_runs(schedule: Schedule, snapshot: Snapshot) -> Schedule:
    """A calibration that is longer than an interval stands once, where it begins."""
    if not (lengths_us := snapshot.run_lengths_us):
        return schedule
    tasks = tuple(
        replace(task, attempt_us=lengths_us[task.id]) if task.id in lengths_us else task
        for task in schedule.tasks
    )
    whole = replace(schedule, tasks=tasks, length_us=None)
    if schedule.length_us is not None:
        is_run = np.array([task.id in lengths_us for task in tasks])[schedule.task]
        whole = replace(whole, length_us=np.where(is_run, whole.lengths_us(), schedule.length_us))
    return whole.only(np.array([task.attempt_us > 0 for task in tasks]))


def narrowed(part: ComponentSchedule, wanted: Callable[[TaskEntry], bool]) -> ComponentSchedule:
    """With the wanted tasks alone. The attempts keep their ids."""
    kept = np.array([wanted(entry) for entry in part.tasks], np.bool_)
    rows = kept[part.task]
    columns: dict[str, Any] = {
        name: each[rows] for name, each in vars(part).items() if isinstance(each, np.ndarray)
    }
    columns["task"] = (np.cumsum(kept, dtype=np.int32) - 1)[columns["task"]]
    return replace(part, tasks=tuple(compress(part.tasks, kept)), **columns)


def _entry(task: Task, component: str, snapshot: Snapshot) -> TaskEntry:
    path = task.path
    if task.is_calibration:
        name = snapshot.calibrations[task.id]
        return TaskEntry(None, 0, path, (), 0, task.minsep_us, 0, 0, 0.0, calibration=name)
    agreement, place = snapshot.agreements[task.id], path.index(component)
    demand, route = agreement.demand, agreement.route
    at_end = component in demand.ends
    at_source = component == demand.source
    return TaskEntry(
        task.id,
        agreement.revision,
        path,
        path[max(place - 1, 0) : place] + path[place + 1 : place + 2],
        route.setup_us,
        task.minsep_us,
        demand.pairs,
        demand.window_us,
        route.fidelity,
        session=demand.session if at_end else None,
        peer=(demand.destination if at_source else demand.source) if at_end else None,
        role=("source" if at_source else "destination") if at_end else None,
        stream=demand.stream,
        channel=task.channels[place][0] if task.channels else 0,
    )
