"""Splits an interval's schedule into one schedule for each component."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import count

import numpy as np
from scipy.sparse import csr_array

from arqond.model.schedule import ComponentSchedule, Schedule, Snapshot, TaskEntry
from arqond.model.task import Task


def split(schedule: Schedule, snapshot: Snapshot) -> Iterator[ComponentSchedule]:
    """The schedule of each component that has attempts."""
    if not len(schedule):
        return
    numbers: dict[str, int] = defaultdict(count().__next__)
    tables: dict[str, list[TaskEntry]] = defaultdict(list)
    components, places, first = [], [], [0]
    for task in schedule.tasks:
        for name, entry in zip(task.path, _entries(task, snapshot), strict=True):
            components.append(numbers[name])
            places.append(len(tables[name]))
            tables[name].append(entry)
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
            tuple(tables[name]),
            task=by_component.data[cells],
            start_us=schedule.start_us.take(rows),
            end_us=ends_us.take(rows),
            bonus=schedule.bonus.take(rows),
            id=rows.astype(np.int32),
        )


def _entries(task: Task, snapshot: Snapshot) -> Iterator[TaskEntry]:
    """One for each component of the path, in order."""
    path = task.path
    if task.is_calibration:
        name = snapshot.calibrations[task.id]
        entry = TaskEntry(None, 0, path, (), 0, task.minsep_us, 0, 0, 0.0, calibration=name)
        yield from [entry] * len(path)
        return
    agreement = snapshot.agreements[task.id]
    demand, route = agreement.demand, agreement.route
    head = (task.id, agreement.revision, path)
    terms = (route.setup_us, task.minsep_us, demand.pairs, demand.window_us, route.fidelity)

    def end_node(name: str, neighbour: str, peer: str) -> TaskEntry:
        return TaskEntry(
            *head,
            (neighbour,),
            *terms,
            session=demand.session,
            peer=peer,
            role="source" if name == demand.source else "destination",
        )

    yield end_node(path[0], path[1], path[-1])
    for neighbours in zip(path, path[2:], strict=False):
        yield TaskEntry(*head, neighbours, *terms)
    yield end_node(path[-1], path[-2], path[0])
