"""Making room for a task: lift its neighbours out of the plan, and pack them again with it.

Every limit here counts work and not time, so the same plan always gives the same decision.
"""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from arqond.model.booking import Piece
from arqond.model.spans import FOREVER
from arqond.model.task import Task, Times
from arqond.scheduler.packed.occupancy import Occupancy
from arqond.scheduler.packed.rounds import Packing

_MOST_TASKS = 128
# If the budget covers only part of a crowd, moving fewer than this next to never makes room.
_FEWEST_TASKS = 32
# Gaps looked at, over all tries for one task.
_BUDGET = 1_500_000
_TRIES = 4


class _Plan:
    """One interval of the calendar, read only as far as it is needed."""

    def __init__(self, calendar: Occupancy, interval: int) -> None:
        self.calendar, self.span = calendar, (interval, interval)
        self.users = cache(lambda channel: calendar.holders(channel, self.span))
        self.attempts_on = cache(lambda channel: calendar.peak_attempts([self.span], channel))

    def starts_us(self, task: Task) -> Times:
        return self.calendar.bookings[task.id].starts_at(self.span[0])

    def extent_us(self, task: Task) -> int:
        """From its first start to its last end."""
        starts_us = self.starts_us(task)
        return int(starts_us[-1] - starts_us[0]) + task.attempt_us


def repack(calendar: Occupancy, newcomer: Task, first: int, thorough: bool) -> list[Piece] | None:
    """The pieces of the newcomer and of those that must move for it. Nothing is booked.

    They hold from the interval `first` until something changes on a channel that they use.
    If not `thorough`, it makes only the first try, and only where that is likely to pay: when
    all that the newcomer is linked to can be lifted.
    """
    plan = _Plan(calendar, first)
    crowd = max(len(plan.users(name) - calendar.calibrations.keys()) for name in newcomer.resources)
    if not thorough and crowd >= _MOST_TASKS:
        return None
    tasks, whole = _neighbourhood(plan, newcomer)
    if not whole and not (thorough and len(tasks) >= _FEWEST_TASKS):
        return None
    lifted = {task.id for task in tasks}
    channels = _contended(plan, tasks)
    index = {channel: number for number, channel in enumerate(channels)}
    packing = Packing(
        tasks,
        [sorted({index[name] for name in task.resources if name in index}) for task in tasks],
        [calendar.free_without(channel, plan.span, lifted) for channel in channels],
        calendar.interval_us,
    )
    order = sorted(range(len(tasks)), key=lambda number: -_awkwardness(tasks[number]))
    budget = _BUDGET
    for _ in range(_TRIES if thorough else 1):
        result = packing.attempt(order, budget)
        if result.starts_us is not None:
            moved = [
                (starts_us, task)
                for task, starts_us in zip(tasks, result.starts_us, strict=True)
                if task is newcomer or not np.array_equal(starts_us, plan.starts_us(task))
            ]
            used = {channel for _, task in moved for channel in task.resources}
            last = min(calendar.cuts(used, (first, FOREVER)), default=FOREVER + 1) - 1
            return [Piece(first, last, *each) for each in moved]
        budget -= result.work
        place = order.index(result.stuck)
        if budget < result.work or place == 0:
            break
        order.insert(place // 2, order.pop(place))
    return None


def _awkwardness(task: Task) -> int:
    """Long periods on long paths are the hardest to place, so they go first."""
    return (task.attempt_us + task.minsep_us) * max(len(task.resources) - 2, 1)


def _neighbourhood(plan: _Plan, newcomer: Task) -> tuple[list[Task], bool]:
    """The newcomer with as many neighbours as the budget should cover, and if that is all."""
    tasks: list[Task] = []
    work = 0
    for task in _nearest_first(plan, newcomer):
        # A task passes about one gap for every two attempts on each of its channels.
        work += sum(task.allocation + plan.attempts_on(name) // 2 for name in task.resources)
        if tasks and (work > _BUDGET or len(tasks) == _MOST_TASKS):
            return tasks, False
        tasks.append(task)
    return tasks, True


def _nearest_first(plan: _Plan, newcomer: Task) -> Iterator[Task]:
    """Breadth first over shared channels. Tasks that chop up the most time come first."""
    yield newcomer
    seen_tasks, seen_channels = set(plan.calendar.calibrations), set[str]()
    ring = set(newcomer.resources)
    while ring:
        seen_channels |= ring
        found = set[int]().union(*map(plan.users, ring)) - seen_tasks
        seen_tasks |= found
        tasks = [plan.calendar.bookings[task_id].task for task_id in sorted(found)]
        tasks = [task for task in tasks if task.allocation]
        yield from sorted(tasks, key=lambda task: -plan.extent_us(task))
        ring = {channel for task in tasks for channel in task.resources} - seen_channels


def _contended(plan: _Plan, tasks: Sequence[Task]) -> list[str]:
    """The channels to mind. One whose users all share another is free whenever that one is."""
    newcomer = tasks[0]
    paths = {name: task.resources for task in tasks for name in task.resources}
    users = {
        name: plan.users(name) | {newcomer.id} if name in newcomer.resources else plan.users(name)
        for name in paths
    }
    return [
        name
        for name, path in paths.items()
        if not any(
            (len(users[name]), name) < (len(users[other]), other) and users[name] <= users[other]
            for other in path
        )
    ]
