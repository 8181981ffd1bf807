"""What each task asks of the bonus phase: how long its attempts are, how many, and how soon."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from arqond.model.jobs import Outlook, ScheduleJob
from arqond.model.schedule import Schedule, Snapshot
from arqond.model.task import Agreement, Task, Times
from arqond.model.time import SECOND_US
from arqond.scheduler.bonus.gaps import Slices
from arqond.scheduler.bonus.weights import BEHIND_ALL, strides

_ENDLESS_US = 2**60
_TASKS_SLICE = 300

# A demand has enough attempts if they would finish it even with so many standard deviations less.
_DEVIATIONS = 1.65

# A demand counts as at most this many times nearer or further than the usual, so none is starved.
_MOST_NEARNESS = 4

# Where a stream has rivals, it takes turns with them, but each turn outlasts many set-ups.
_SETUPS_A_TURN = 20


class Claims(NamedTuple):
    """By task."""

    shortest_us: Times
    longest_us: Times
    """Of one bonus attempt. They differ only for a stream."""
    setup_us: Times
    """The part of a stream's attempt that does not count against `wanted_us`."""
    wanted_us: Times
    """The bonus time that it can still use."""
    stride: Times
    """How far its longest attempt sends it back in the round robin."""
    handicap: Times
    """How far back it starts."""


def claims_of(job: ScheduleJob, tasks: Sequence[Task], slices: Slices) -> Claims:
    snapshot = job.snapshot
    has_streams = any(each.demand.stream for each in snapshot.agreements.values())
    rivals: Counter[str] = Counter()
    for part in slices(len(tasks), _TASKS_SLICE) if has_streams else ():
        rivals.update(
            name for task in tasks[part] if not task.is_calibration for name in task.resources
        )

    table = np.zeros((len(tasks), 4), np.int64)
    for part in slices(len(tasks), _TASKS_SLICE):
        rows = []
        for task in tasks[part]:
            if task.is_calibration:
                rows.append((task.attempt_us, task.attempt_us, 0, 0))
                continue
            agreement, wanted_us = snapshot.agreements[task.id], _ENDLESS_US
            if outlook := job.outlooks.get(task.id):
                wanted_us = _wanted_us(agreement, outlook, snapshot.interval)
            rows.append((*_lengths_us(agreement, rivals, snapshot.interval_us), wanted_us))
        table[part] = rows
    shortest_us, longest_us, setup_us, wanted_us = np.ascontiguousarray(table.T)
    if job.groups or job.outlooks or has_streams:
        stride = strides(
            tasks, job.groups, longest_us / snapshot.interval_us, _favours(wanted_us), slices
        )
    else:
        stride = np.ones(len(tasks), np.int64)
    handicap = np.zeros(len(tasks), np.int64)
    for part in slices(len(tasks), _TASKS_SLICE) if job.first_served else ():
        handicap[part] = [BEHIND_ALL * (task.id not in job.first_served) for task in tasks[part]]
    return Claims(shortest_us, longest_us, setup_us, wanted_us * (stride > 0), stride, handicap)


def expected_packets(schedule: Schedule, snapshot: Snapshot) -> dict[int, float]:
    """By demand, of all its attempts in the schedule."""
    return {
        task.id: agreement.expected_packets(*totals)
        for task, totals in zip(schedule.tasks, schedule.totals(), strict=True)
        if (agreement := snapshot.agreements.get(task.id))
    }


def _lengths_us(
    agreement: Agreement, rivals: Counter[str], interval_us: int
) -> tuple[int, int, int]:
    task, demand, route = agreement.task, agreement.demand, agreement.route
    if not demand.stream:
        return task.attempt_us, task.attempt_us, 0
    # Anything shorter would be nearly all set-up, or too brief to gather one packet's pairs.
    gathering_us = min((demand.pairs - 1) * SECOND_US / route.rate_hz, demand.window_us)
    shortest_us = route.setup_us + max(route.setup_us // 4, int(gathering_us), 1000)
    if task.allocation:
        shortest_us = min(shortest_us, task.attempt_us)
    crowd = max(rivals[name] for name in task.resources)
    turn_us = interval_us // (1 if crowd == 1 else 4 * crowd)
    longest_us = min(max(turn_us, _SETUPS_A_TURN * shortest_us), interval_us)
    return shortest_us, max(shortest_us, longest_us), route.setup_us


def _wanted_us(agreement: Agreement, outlook: Outlook, interval: int) -> int:
    """A count's variance is at most its mean, for single attempts and for streams."""
    task = agreement.task
    enough = (_DEVIATIONS / 2 + math.sqrt(_DEVIATIONS**2 / 4 + outlook.missing)) ** 2
    minimal = task.allocation * agreement.packets_per_attempt * task.covers(interval)
    if (packets := enough - outlook.coming - minimal) <= 0:
        return 0
    per_us = (
        agreement.peak_packet_rate_hz or 0
    ) / SECOND_US or agreement.probability / task.attempt_us
    return math.ceil(min(packets / per_us, _ENDLESS_US))


def _favours(wanted_us: Times) -> NDArray[np.float64]:
    """Finishing the nearest first frees its room, and its users, soonest. 0 if it wants none."""
    counted_us = wanted_us[(wanted_us > 0) & (wanted_us < _ENDLESS_US)]
    usual_us = np.median(counted_us) if len(counted_us) else _ENDLESS_US
    nearness = (usual_us / np.maximum(wanted_us, 1)).clip(1 / _MOST_NEARNESS, _MOST_NEARNESS)
    return np.where(wanted_us > 0, nearness**2, 0)
