"""Compute Schedule: Direct Allocation and Round Robin Bonus."""

from bisect import insort
from dataclasses import dataclass
from operator import attrgetter

from arqond.model.task import Task
from benchmarks.transcription.admission import FillingClass, cycle_counts, cycle_times


@dataclass(slots=True)
class Attempt:
    task_id: int
    start_us: int
    end_us: int


Schedule = dict[str, list[Attempt]]
"""Each internal resource's attempts, in order of time."""

Pointers = dict[str, int]
"""For each resource, its first attempt that ends after the present time."""


def compute_schedule(classes: list[FillingClass], interval_us: int) -> Schedule:
    schedule = minimal_allocation(classes)
    for each in classes:
        if each.tasks:
            round_robin_bonus(each.tasks, schedule, interval_us)
    return schedule


def starts_by_task(schedule: Schedule) -> dict[int, list[int]]:
    starts: dict[int, set[int]] = {}
    for attempts in schedule.values():
        for attempt in attempts:
            starts.setdefault(attempt.task_id, set()).add(attempt.start_us)
    return {task_id: sorted(times) for task_id, times in starts.items()}


def minimal_allocation(classes: list[FillingClass]) -> Schedule:
    schedule: Schedule = {resource: [] for each in classes for resource in each.resources}
    for each in classes:
        before = [other for other in classes if other.resources > each.resources]
        direct_allocation(each.tasks, schedule, sum(other.required_us for other in before))
    return schedule


def add_attempt(schedule: Schedule, task: Task, start_us: int) -> None:
    for resource in task.path[1:-1]:
        attempts = schedule[resource]
        attempt = Attempt(task.id, start_us, start_us + task.attempt_us)
        if not attempts or attempts[-1].start_us < start_us:
            attempts.append(attempt)
        else:
            insort(attempts, attempt, key=attrgetter("start_us"))


def direct_allocation(tasks: list[Task], schedule: Schedule, start_us: int) -> None:
    lengths = [task.attempt_us for task in tasks]
    cycles_us, counts = cycle_times(tasks), cycle_counts(tasks)
    for m in range(len(tasks)):
        for k in range(counts[m]):
            for x in range(m, len(tasks)):
                # Mended: as printed, the sum includes task x itself.
                offset_us = sum(lengths[m:x])
                add_attempt(schedule, tasks[x], start_us + k * cycles_us[m] + offset_us)
        add_attempt(schedule, tasks[m], start_us + counts[m] * cycles_us[m])
        start_us += counts[m] * cycles_us[m] + lengths[m]


def round_robin_bonus(tasks: list[Task], schedule: Schedule, interval_us: int) -> None:
    pointers = dict.fromkeys(schedule, 0)
    releases_us: set[int] = set()
    now_us = next_start_time(schedule, pointers, releases_us)
    turn = 0
    while now_us is not None and now_us < interval_us:
        for i in [*range(turn, len(tasks)), *range(turn)]:
            task = tasks[i]
            available = all_resources_available(task, now_us, schedule, pointers)
            left_us = left_minsep_violation(task, now_us, schedule, pointers)
            right = right_minsep_violation(task, now_us, schedule, pointers)
            clear = left_us is None and not right
            if available and clear and now_us + task.attempt_us < interval_us:
                add_attempt(schedule, task, now_us)
                # Mended: as printed, the turn stays with task i.
                turn = (i + 1) % len(tasks)
            elif left_us is not None:
                releases_us.add(left_us + task.minsep_us)
        now_us = next_start_time(schedule, pointers, releases_us)


def next_start_time(schedule: Schedule, pointers: Pointers, releases_us: set[int]) -> int | None:
    ends_us = [
        attempts[pointers[resource]].end_us
        for resource, attempts in schedule.items()
        if pointers[resource] < len(attempts)
    ]
    now_us = min([*ends_us, *releases_us], default=None)
    if now_us is not None:
        releases_us.discard(now_us)
        for resource, attempts in schedule.items():
            if pointers[resource] < len(attempts) and attempts[pointers[resource]].end_us <= now_us:
                pointers[resource] += 1
    return now_us


def all_resources_available(
    task: Task, now_us: int, schedule: Schedule, pointers: Pointers
) -> bool:
    for resource in task.path[1:-1]:
        attempts, index = schedule[resource], pointers[resource]
        if index < len(attempts) and attempts[index].start_us < now_us + task.attempt_us:
            return False
    return True


def left_minsep_violation(
    task: Task, now_us: int, schedule: Schedule, pointers: Pointers
) -> int | None:
    """The end of the task's latest attempt within minsep. One resource has all its attempts."""
    attempts, index = schedule[task.path[1]], pointers[task.path[1]]
    if index == len(attempts) or attempts[index].start_us > now_us:
        index -= 1
    since_us = now_us - task.minsep_us
    while index >= 0 and attempts[index].end_us > since_us:
        if attempts[index].task_id == task.id:
            return attempts[index].end_us
        index -= 1
    return None


def right_minsep_violation(task: Task, now_us: int, schedule: Schedule, pointers: Pointers) -> bool:
    attempts, index = schedule[task.path[1]], pointers[task.path[1]]
    # Mended: as printed, the attempt's own length is left out.
    until_us = now_us + task.attempt_us + task.minsep_us
    while index < len(attempts) and attempts[index].start_us < until_us:
        if attempts[index].task_id == task.id:
            return True
        index += 1
    return False
