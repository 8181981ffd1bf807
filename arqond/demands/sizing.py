"""From a demand and a route to an attempt length and a minimal allocation.

The search runs over allocations, since those are whole numbers and often small. Each needs a
certain packet probability, whatever the route; the route then says how long an attempt that takes.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import special

from arqond.demands.probability import Floats, PacketOdds
from arqond.model.network import Route
from arqond.model.settings import PolicyName, Settings
from arqond.model.task import Times

MIN_ATTEMPT_US = 1000

# How many attempts more than the fewest conceivable to try. The cost is flat around its minimum,
# so steps of a fifth lose less than 1%.
_LADDER = np.unique((1.2 ** np.arange(120)).astype(np.int64)) - 1
# Far more than the rounding error of the binomial tail, so that any sound check of it agrees.
_SAFETY = 1e-6
# `packed` also offers the cheapest attempts that span no more than these shares of the interval.
_SPANS = (1.0, 0.5, 0.25)


@dataclass(frozen=True)
class Need:
    """`instances` packets within `intervals` intervals, but for a chance of `service_error`."""

    pairs: int
    window_us: int
    minsep_us: int
    instances: int
    intervals: int
    service_error: float


@dataclass(frozen=True)
class Size:
    attempt_us: int
    allocation: int
    probability: float


def sizes(need: Need, route: Route, settings: Settings, most_attempts: int) -> list[Size]:
    """Ways to meet the need that fit an empty interval, best first. `direct` has at most one."""
    most = min(most_attempts, settings.interval_us // shortest_period_us(need, route))
    allocations, required = _requirements(
        settings.policy, need.instances, need.intervals, need.service_error, _round_up(most)
    )
    odds = PacketOdds(need.pairs, need.window_us, route.rate_hz * (1 - settings.rate_margin))
    generation_us = np.maximum(np.ceil(odds.generation_us(required)), 1)
    attempt_us = np.maximum(route.setup_us + generation_us, MIN_ATTEMPT_US)
    with np.errstate(over="ignore"):
        span_us = allocations * (attempt_us + need.minsep_us)
    fitting = np.flatnonzero((span_us <= settings.interval_us) & (allocations <= most))
    allocations, attempt_us, span_us = allocations[fitting], attempt_us[fitting], span_us[fitting]

    found = []
    for row in dict.fromkeys(_best_rows(allocations, attempt_us, span_us, settings)):
        length_us, allocation = int(attempt_us[row]), int(allocations[row])
        probability = odds.probability(length_us - route.setup_us)
        # The search only proposes. The promise rests on this check, at the rounded length.
        if _suffices(need, settings.policy, allocation, probability):
            allocation = _least_allocation(need, settings.policy, allocation, probability)
            found.append(Size(length_us, allocation, probability))
    return found


def fewest_intervals(
    need: Need, route: Route, settings: Settings, most: int, share: float = 1
) -> int | None:
    """The fewest intervals, up to `most`, over which the need fits a share of an empty plan."""
    share_us = int(share * settings.interval_us)

    def fits(intervals: int) -> bool:
        found = sizes(replace(need, intervals=intervals), route, settings, settings.max_attempts)
        return any(size.allocation * size.attempt_us <= share_us for size in found)

    if most < 1 or not fits(most):
        return None
    too_few, enough = 0, most
    while enough - too_few > 1:
        # Doubling first finds the usual, small answers in few steps.
        middle = min((too_few + enough) // 2, max(2 * too_few, need.intervals, 1))
        too_few, enough = (too_few, middle) if fits(middle) else (middle, enough)
    return enough


def shortest_period_us(need: Need, route: Route) -> int:
    """The shortest conceivable attempt, with its minsep."""
    return max(route.setup_us + 1, MIN_ATTEMPT_US) + need.minsep_us


def _best_rows(
    allocations: Times, attempt_us: Floats, span_us: Floats, settings: Settings
) -> Iterator[int]:
    if not len(allocations):
        return
    if settings.policy is PolicyName.DIRECT:
        yield int(span_us.argmin())
        return
    # An attempt uses up a share of the cap on attempts, as its length does of the interval.
    # Without that price, a path with no set-up time would get a flood of the shortest attempts.
    cost = allocations * (attempt_us + settings.interval_us / settings.max_attempts)
    for share in _SPANS:
        within = span_us <= share * settings.interval_us
        yield int(np.where(within, cost, np.inf).argmin() if within.any() else span_us.argmin())


def _round_up(count: int) -> int:
    """To a power of two, so that the routes of one demand share their requirements."""
    return 1 << count.bit_length()


@lru_cache(maxsize=64)
def _requirements(
    policy: PolicyName, instances: int, intervals: int, service_error: float, most: int
) -> tuple[Times, Floats]:
    """Allocations up to `most`, and the packet probability that each needs."""
    allocations = -(-instances // intervals) + _LADDER
    allocations = allocations[allocations <= most]
    trials = allocations * float(intervals)
    error = service_error * (1 - 2 * _SAFETY)
    if policy is PolicyName.DIRECT:
        required = (instances + np.sqrt(trials * -math.log(error) / 2)) / trials
    else:
        exact = special.betainccinv(instances, trials - instances + 1, error) * (1 + 1e-15)
        # scipy's inverse can be far off for some 1e8 trials or more (1.17, 1,000 instances).
        # The Poisson limit is safe, and close to exact just there.
        limit = special.gammainccinv(instances, error) / trials
        sound = special.betaincc(instances, trials - instances + 1, exact) < error * (1 + _SAFETY)
        required = np.where(sound, np.minimum(exact, limit), limit)
    possible = required < 1
    return allocations[possible], required[possible]


def _suffices(need: Need, policy: PolicyName, allocation: int, probability: float) -> bool:
    trials = allocation * need.intervals
    if trials < need.instances:
        return False
    if policy is PolicyName.DIRECT:
        surplus = max(trials * probability - need.instances, 0)
        miss = math.exp(-2 * surplus**2 / trials)
    else:
        miss = float(special.betaincc(need.instances, trials - need.instances + 1, probability))
    return miss < need.service_error * (1 - _SAFETY)


def _least_allocation(need: Need, policy: PolicyName, enough: int, probability: float) -> int:
    """Rounding an attempt up, above all to the shortest allowed, can make fewer of them do."""
    too_few, middle = 0, enough - 1
    while enough - too_few > 1:
        if _suffices(need, policy, middle, probability):
            enough = middle
        else:
            too_few = middle
        middle = (too_few + enough) // 2
    return enough
