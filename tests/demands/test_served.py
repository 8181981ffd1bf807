"""Which intervals a task is served in, against trying each."""

from itertools import groupby
from random import Random

import numpy as np
import pytest

from arqond.model.maintenance import Maintenance
from arqond.model.repeats import Cycle, Outage, count_outside
from arqond.model.spans import merged
from arqond.model.task import Task

HOUR_US = 3600 * 10**6


@pytest.mark.parametrize("seed", range(60))
def test_counts_and_lists_agree_with_trying_every_interval(seed):
    random = Random(seed)
    first, last = random.randint(30, 60), random.randint(80, 400)
    pauses = merged((at, at + random.randrange(9)) for at in random.sample(range(first, last), 3))
    periods = random.sample(range(4, 30), random.randrange(4))
    cycles = [Cycle(every, random.randrange(every), random.randint(1, 3)) for every in periods]
    daily = Outage(Maintenance(("I",), HOUR_US // 2, 2 * HOUR_US, repeat="FREQ=DAILY"), HOUR_US)
    skips = (*cycles, *[daily] * (seed % 2))
    task = Task(1, ("a", "I", "b"), 1, 0, 1, first, last, pauses=pauses, skips=skips)
    served = [
        k
        for k in range(first, last + 1)
        if not any(begins <= k <= ends for begins, ends in pauses)
        and not any((k - each.phase) % each.every < each.length for each in cycles)
        and not (seed % 2 and k % 24 < 3)
    ]
    assert [k for k in range(500) if task.covers(k)] == list(task.served(0, 500)) == served
    assert task.served_intervals == len(served)
    assert task.served_from(70) == sum(k >= 70 for k in served)
    task = task.trimmed()
    assert (task.first_interval, task.last_interval) == (served[0], served[-1])
    runs = groupby(range(served[0], served[-1]), served.__contains__)
    gaps = [list(run) for is_served, run in runs if not is_served]
    assert task.unserved(500) == [(gap[0], gap[-1]) for gap in gaps]
    assert task.unserved(2) == task.unserved(500)[:2]


def test_cycles_that_never_come_back_into_step_are_counted_on_the_safe_side():
    cycles = [Cycle(2), Cycle(1_000_003), Cycle(999_983)]
    assert 0.499 * 10**9 < count_outside(np.array([(0, 10**9 - 1)]), cycles) < 0.5 * 10**9


def test_a_task_with_no_interval_left_trims_to_nothing():
    task = Task(1, ("a", "I", "b"), 1, 0, 1, 0, 10**9, skips=(Cycle(2, 0), Cycle(2, 1)))
    assert task.trimmed() is None
