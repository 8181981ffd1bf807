"""The bonus phase's inner loop: one sweep of time, with all tasks taking turns.

A task that cannot start waits in the queue of the resource that stays busy longest. When a
resource comes free it calls its queue, one task at a time, until one takes it. So a task is looked
at only when it may be able to start, and is never passed over at a time when it could.

Invariant: a queue that is not empty has its timer set, or has called a task that is yet to try.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from arqond.model.task import Times
from arqond.scheduler.compiled import inlined, kernel
from arqond.scheduler.gaps import Gaps, Needs, next_window
from arqond.scheduler.heaps import Heaps, Integers, empty_heaps, least, pop, push

# Two heaps come before the queues, which hold turns.
_TIMERS, _CALLED, _QUEUES = 0, 1, 2
# Looking at one task takes about as long as passing this many gaps.
_LOOK = 50


class Rows(NamedTuple):
    task: NDArray[np.int32]
    start_us: Times
    bonus: NDArray[np.bool_]


class Progress(NamedTuple):
    now_us: int
    copied: int
    """The minimal attempts that are in the output."""
    added: int
    done: bool


class Sweep(NamedTuple):
    heaps: Heaps
    bits: int
    """A timer is a time, and a turn a count of bonus attempts, above this many low bits.

    The low bits hold the timer's resource, or the task's rank at the interval's start.
    """
    by_rank: Integers
    turn: Integers
    last_start_us: Times
    window_end_us: Times
    """Up to this start, the task is known to be clear of minimal attempts."""
    called_by: Integers
    free_at_us: Times
    timer_set: NDArray[np.bool_]


def new_sweep(needs: Needs, by_rank: Integers, last_start_us: Times) -> Sweep:
    tasks, resources = len(by_rank), len(needs.margin_us)
    heaps = empty_heaps(np.concatenate([[resources, tasks], np.bincount(needs.resource)]))
    # Every task starts out called. Ascending ranks are a heap as they stand.
    heaps.values[resources : resources + tasks] = np.arange(tasks)
    heaps.size[_CALLED] = tasks
    return Sweep(
        heaps,
        resources.bit_length(),
        by_rank,
        turn=np.argsort(by_rank),
        last_start_us=last_start_us,
        window_end_us=np.full(tasks, -1, np.int64),
        called_by=np.arange(tasks),
        free_at_us=np.zeros(resources, np.int64),
        timer_set=np.zeros(resources, np.bool_),
    )


@inlined
def _attend(sweep: Sweep, resource: int, now_us: int) -> None:
    """Restores the invariant for one queue."""
    if sweep.heaps.size[_QUEUES + resource] == 0 or sweep.timer_set[resource]:
        return
    if sweep.free_at_us[resource] > now_us:
        sweep.timer_set[resource] = True
        push(sweep.heaps, _TIMERS, sweep.free_at_us[resource] << sweep.bits | resource)
    else:
        turn = pop(sweep.heaps, _QUEUES + resource)
        sweep.called_by[sweep.by_rank[turn & ((1 << sweep.bits) - 1)]] = resource
        push(sweep.heaps, _CALLED, turn)


@inlined
def _busy_longest(sweep: Sweep, needs: Needs, task: int) -> int:
    longest, free_at_us = task, sweep.free_at_us[task]
    for need in range(needs.first[task] + 1, needs.first[task + 1]):
        resource = needs.resource[need]
        if sweep.free_at_us[resource] >= free_at_us:
            longest, free_at_us = resource, sweep.free_at_us[resource]
    return longest


@inlined
def _take(sweep: Sweep, needs: Needs, task: int, now_us: int) -> None:
    for need in range(needs.first[task], needs.first[task + 1]):
        resource = needs.resource[need]
        sweep.free_at_us[resource] = now_us + needs.attempt_us[task] + needs.margin_us[resource]
    sweep.turn[task] += 1 << sweep.bits


@inlined
def _write(rows: Rows, row: int, task: int, start_us: int, bonus: bool) -> None:
    rows.task[row], rows.start_us[row], rows.bonus[row] = task, start_us, bonus


@kernel
def advance(
    sweep: Sweep, needs: Needs, gaps: Gaps, minimal: Rows, output: Rows, at: Progress, work: int
) -> Progress:
    """Sweeps on for about `work` nanoseconds' worth, merging minimal and bonus attempts."""
    heaps, low_bits = sweep.heaps, (1 << sweep.bits) - 1
    now_us, copied, added, _ = at
    while work > 0:
        if added == len(output.task) - len(minimal.task):
            return Progress(now_us, copied, added, True)
        if heaps.size[_CALLED] == 0:
            if heaps.size[_TIMERS] == 0:
                return Progress(now_us, copied, added, True)
            now_us = least(heaps, _TIMERS) >> sweep.bits
            while heaps.size[_TIMERS] > 0 and least(heaps, _TIMERS) >> sweep.bits == now_us:
                resource = pop(heaps, _TIMERS) & low_bits
                sweep.timer_set[resource] = False
                _attend(sweep, resource, now_us)
            continue

        task = sweep.by_rank[pop(heaps, _CALLED) & low_bits]
        work -= _LOOK
        awaited = _busy_longest(sweep, needs, task)
        if sweep.free_at_us[awaited] <= now_us <= sweep.last_start_us[task]:
            start_us = now_us
            if now_us > sweep.window_end_us[task]:
                start_us, sweep.window_end_us[task], passed = next_window(gaps, needs, task, now_us)
                work -= passed
            if start_us == now_us:
                while copied < len(minimal.task) and minimal.start_us[copied] <= now_us:
                    row = copied + added
                    _write(output, row, minimal.task[copied], minimal.start_us[copied], False)
                    copied += 1
                _write(output, copied + added, task, now_us, True)
                added += 1
                _take(sweep, needs, task, now_us)
                awaited = _busy_longest(sweep, needs, task)
            else:
                awaited, sweep.free_at_us[task] = task, start_us
        if max(now_us, sweep.free_at_us[awaited]) <= sweep.last_start_us[task]:
            push(heaps, _QUEUES + awaited, sweep.turn[task])
            _attend(sweep, awaited, now_us)
        _attend(sweep, sweep.called_by[task], now_us)
    return Progress(now_us, copied, added, False)
