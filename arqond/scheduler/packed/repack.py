"""Making room for a task: lift its neighbours out of the plan, and pack them again with it.

Every limit here counts work and not time, so the same plan always gives the same decision.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from arqond.model.task import Booking, Task
from arqond.scheduler.packed.occupancy import Occupancy
from arqond.scheduler.packed.rounds import Packing

_MOST_TASKS = 128
# If the budget covers only part of a crowd, moving fewer than this next to never makes room.
_FEWEST_TASKS = 32
# Gaps looked at, over all tries for one task.
_BUDGET = 1_500_000
_TRIES = 4


def repack(plan: Occupancy, newcomer: Task, thorough: bool) -> dict[int, Booking] | None:
    """The newcomer's booking and those that must move for it. The plan is left as it is.

    If not `thorough`, it makes only the first try, and only where that is likely to pay: when
    all that the newcomer is linked to can be lifted.
    """
    tasks, whole = _neighbourhood(plan, newcomer)
    if not whole and not (thorough and len(tasks) >= _FEWEST_TASKS):
        return None
    lifted = {task.id for task in tasks}
    components = _contended(plan, tasks)
    index = {component: number for number, component in enumerate(components)}
    packing = Packing(
        tasks,
        [sorted({index[name] for name in task.path if name in index}) for task in tasks],
        [plan.free_without(component, lifted) for component in components],
        plan.interval_us,
    )
    order = sorted(range(len(tasks)), key=lambda number: -_awkwardness(tasks[number]))
    budget = _BUDGET
    for _ in range(_TRIES if thorough else 1):
        result = packing.attempt(order, budget)
        if result.starts_us is not None:
            return {
                task.id: Booking(task, starts_us)
                for task, starts_us in zip(tasks, result.starts_us, strict=True)
                if task is newcomer
                or not np.array_equal(starts_us, plan.bookings[task.id].starts_us)
            }
        budget -= result.work
        place = order.index(result.stuck)
        if budget < result.work or place == 0:
            break
        order.insert(place // 2, order.pop(place))
    return None


def _awkwardness(task: Task) -> int:
    """Long periods on long paths are the hardest to place, so they go first."""
    return (task.attempt_us + task.minsep_us) * max(len(task.path) - 2, 1)


def _neighbourhood(plan: Occupancy, newcomer: Task) -> tuple[list[Task], bool]:
    """The newcomer with as many neighbours as the budget should cover, and if that is all."""
    tasks: list[Task] = []
    work = 0
    for task in _nearest_first(plan, newcomer):
        # A task passes about one gap for every two attempts on each of its components.
        work += sum(task.allocation + plan.attempts_on[name] // 2 for name in task.path)
        if tasks and (work > _BUDGET or len(tasks) == _MOST_TASKS):
            return tasks, False
        tasks.append(task)
    return tasks, True


def _nearest_first(plan: Occupancy, newcomer: Task) -> Iterator[Task]:
    """Breadth first over shared components. Tasks that chop up the longest stretch come first."""
    yield newcomer
    seen_tasks, seen_components = set[int](), set[str]()
    ring = set(newcomer.path)
    while ring:
        seen_components |= ring
        found = set[int]().union(*(plan.users[component] for component in ring)) - seen_tasks
        seen_tasks |= found
        tasks = [plan.bookings[task_id].task for task_id in sorted(found)]
        yield from sorted(tasks, key=lambda task: -plan.stretch_us[task.id])
        ring = {component for task in tasks for component in task.path} - seen_components


def _contended(plan: Occupancy, tasks: Sequence[Task]) -> list[str]:
    """The components to mind. One whose users all share another is free whenever that one is."""
    newcomer = tasks[0]
    paths = {name: task.path for task in tasks for name in task.path}
    users = {
        name: plan.users[name] | {newcomer.id} if name in newcomer.path else plan.users[name]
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
