"""The bonus phase's inner loop: one sweep of time, with all tasks taking turns.

A task that cannot start waits in the queue of the resource that stays busy longest. When a
resource comes free it calls its queue, one task at a time, until one takes it. So a task is looked
at only when it may be able to start, and is never passed over at a time when it could.

Tasks on one route are held up together, so only the route's *leader* goes from queue to queue.
Those whose turn comes after it follow in a heap of their own.

Invariants: a queue that is not empty has its timer set, or has called a task that is yet to try;
a route that has followers has a leader, which is called or waits for one of the route's resources.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from arqond.model.task import Times
from arqond.scheduler.bonus.claims import Claims
from arqond.scheduler.bonus.gaps import ROUTE, Gaps, Needs, next_window
from arqond.scheduler.bonus.heaps import Heaps, Integers, empty_heaps, least, pop, push
from arqond.scheduler.compiled import inlined, kernel

# The heaps: timers, called tasks, each resource's queue, and each route's followers.
_TIMERS, _CALLED, _QUEUES = 0, 1, 2
# Looking at one task takes about as long as passing this many gaps.
_LOOK = 50
_NO_ONE = 2**63 - 1


class Rows(NamedTuple):
    task: NDArray[np.int32]
    start_us: Times
    length_us: Times
    """Empty where every attempt has its task's length."""
    bonus: NDArray[np.bool_]


class Position(NamedTuple):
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
    claims: Claims
    """The sweep uses up their `wanted_us`."""
    last_start_us: Times
    window_end_us: Times
    """Up to this start, the task is known to be clear of minimal attempts."""
    called_by: Integers
    free_at_us: Times
    timer_set: NDArray[np.bool_]
    leader: Integers
    """By route: its leader's turn."""


def new_sweep(needs: Needs, by_rank: Integers, claims: Claims, last_start_us: Times) -> Sweep:
    tasks, resources = len(by_rank), len(needs.margin_us)
    queues, followers = np.bincount(needs.resource), np.bincount(needs.route)
    heaps = empty_heaps(np.concatenate([[resources, tasks], queues, followers]))
    bits = resources.bit_length()
    turns = claims.handicap << bits | np.argsort(by_rank)
    # Every task starts out called. Ascending turns are a heap as they stand.
    heaps.values[resources : resources + tasks] = np.sort(turns)
    heaps.size[_CALLED] = tasks
    return Sweep(
        heaps,
        bits,
        by_rank,
        turn=turns,
        claims=claims,
        last_start_us=last_start_us,
        window_end_us=np.full(tasks, -1, np.int64),
        called_by=np.arange(tasks),
        free_at_us=np.zeros(resources, np.int64),
        timer_set=np.zeros(resources, np.bool_),
        leader=np.full(len(followers), _NO_ONE, np.int64),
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
def _busy_longest(sweep: Sweep, needs: Needs, task: int) -> tuple[int, bool]:
    """The resource, and whether it is on the task's route, as it is in a tie."""
    first: int = needs.first[task]
    longest, free_at_us = first, sweep.free_at_us[task]
    for need in range(first + 1, needs.first[task + 1]):
        if sweep.free_at_us[needs.resource[need]] >= free_at_us:
            longest, free_at_us = need, sweep.free_at_us[needs.resource[need]]
    return needs.resource[longest], longest >= first + ROUTE


@inlined
def _wait(sweep: Sweep, resource: int, turn: int, now_us: int) -> None:
    push(sweep.heaps, _QUEUES + resource, turn)
    _attend(sweep, resource, now_us)


@inlined
def _take(sweep: Sweep, needs: Needs, task: int, now_us: int) -> int:
    """Gives the task as long an attempt as it wants and has room for, and returns the length."""
    claims, shortest_us = sweep.claims, sweep.claims.shortest_us[task]
    length_us: int = shortest_us
    stride, longest_us = claims.stride[task], claims.longest_us[task]
    if longest_us > shortest_us:
        room_us = min(sweep.window_end_us[task], sweep.last_start_us[task]) - now_us + shortest_us
        wanted_us = claims.wanted_us[task] + claims.setup_us[task]
        # A rest that would be too short for another attempt is taken too.
        turn_us = longest_us if room_us >= longest_us + shortest_us else room_us
        length_us = max(min(turn_us, wanted_us), shortest_us)
        stride = 1 + int(stride * (length_us / longest_us))
    for need in range(needs.first[task], needs.first[task + 1]):
        resource = needs.resource[need]
        sweep.free_at_us[resource] = now_us + length_us + needs.margin_us[resource]
    sweep.turn[task] += stride << sweep.bits
    claims.wanted_us[task] -= length_us - claims.setup_us[task]
    if claims.wanted_us[task] <= 0:
        sweep.last_start_us[task] = -1
    return length_us


@inlined
def _write(rows: Rows, row: int, task: int, start_us: int, length_us: int, bonus: bool) -> None:
    rows.task[row], rows.start_us[row], rows.bonus[row] = task, start_us, bonus
    if len(rows.length_us):
        rows.length_us[row] = length_us


@kernel
def advance(
    sweep: Sweep, needs: Needs, gaps: Gaps, minimal: Rows, output: Rows, at: Position, looks: int
) -> Position:
    """Sweeps on for so many looks at a task, merging minimal and bonus attempts into `output`."""
    heaps, low_bits = sweep.heaps, (1 << sweep.bits) - 1
    now_us, copied, added, _ = at
    work = looks * _LOOK
    while work > 0:
        if added == len(output.task) - len(minimal.task):
            return Position(now_us, copied, added, True)
        if heaps.size[_CALLED] == 0:
            if heaps.size[_TIMERS] == 0:
                return Position(now_us, copied, added, True)
            now_us = least(heaps, _TIMERS) >> sweep.bits
            while heaps.size[_TIMERS] > 0 and least(heaps, _TIMERS) >> sweep.bits == now_us:
                resource = pop(heaps, _TIMERS) & low_bits
                sweep.timer_set[resource] = False
                _attend(sweep, resource, now_us)
            continue

        turn = pop(heaps, _CALLED)
        task = sweep.by_rank[turn & low_bits]
        work -= _LOOK
        awaited, on_route = _busy_longest(sweep, needs, task)
        if sweep.free_at_us[awaited] <= now_us <= sweep.last_start_us[task]:
            start_us = now_us
            if now_us > sweep.window_end_us[task]:
                start_us, sweep.window_end_us[task], passed = next_window(
                    gaps, needs, task, sweep.claims.shortest_us[task], now_us
                )
                work -= passed
            if start_us == now_us:
                while copied < len(minimal.task) and minimal.start_us[copied] <= now_us:
                    its, from_us = minimal.task[copied], minimal.start_us[copied]
                    _write(output, copied + added, its, from_us, needs.attempt_us[its], False)
                    copied += 1
                _write(
                    output, copied + added, task, now_us, _take(sweep, needs, task, now_us), True
                )
                added += 1
                awaited, on_route = _busy_longest(sweep, needs, task)
            else:
                awaited, on_route, sweep.free_at_us[task] = task, False, start_us

        caller, route = sweep.called_by[task], needs.route[task]
        followers = _QUEUES + len(sweep.free_at_us) + route
        if sweep.leader[route] == turn:
            sweep.leader[route] = _NO_ONE
        if max(now_us, sweep.free_at_us[awaited]) <= sweep.last_start_us[task]:
            if on_route:
                push(heaps, followers, sweep.turn[task])
            else:
                _wait(sweep, awaited, sweep.turn[task], now_us)
        if heaps.size[followers] > 0 and least(heaps, followers) < sweep.leader[route]:
            sweep.leader[route] = pop(heaps, followers)
            awaited = awaited if on_route else needs.resource[needs.first[task + 1] - 1]
            _wait(sweep, awaited, sweep.leader[route], now_us)
        _attend(sweep, caller, now_us)
    return Position(now_us, copied, added, False)
