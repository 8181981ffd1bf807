"""From a demand and a route to an attempt length and a minimal allocation.

The search runs over allocations, since those are whole numbers and often small. Each needs a
certain packet probability, whatever the route; the route then says how long an attempt that takes.
"""

from bisect import bisect_left
from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Protocol

import numpy as np

from arqond.demands.need import MIN_ATTEMPT_US, SAFETY, Need, Size
from arqond.demands.probability import Floats
from arqond.demands.streams import stream_size, stream_sizes, stream_suffices
from arqond.model.network import Route
from arqond.model.settings import Settings
from arqond.model.task import Times
from arqond.model.time import part_of

# How many attempts more than the fewest conceivable to try. The cost is flat around its minimum,
# so steps of a fifth lose less than 1%.
_LADDER = np.unique((1.2 ** np.arange(120)).astype(np.int64)) - 1


class SizingRule(Hashable, Protocol):
    """The part of sizing that a policy decides."""

    def miss_chance(self, instances: int, trials: int, probability: float) -> float:
        """At least the chance that the trials yield fewer than `instances` packets."""

    def required_probability(self, instances: int, trials: Floats, error: float) -> Floats:
        """For each count of trials, the packet probability at which that chance is `error`."""

    def choose(
        self, allocations: Times, attempt_us: Floats, span_us: Floats, settings: Settings
    ) -> Iterator[int]:
        """The rows to offer the planner, best first. A span is the attempts with their minseps."""


@lru_cache(maxsize=256)
def sizes(
    rule: SizingRule, need: Need, route: Route, settings: Settings, most_attempts: int
) -> tuple[Size, ...]:
    """Ways to meet the need that fit an empty interval, best first."""
    most = min(most_attempts, settings.interval_us // shortest_period_us(need, route))
    if need.stream:
        return stream_sizes(need, route, settings, most)
    allocations, required = _requirements(
        rule, need.instances, need.intervals, need.service_error, _round_up(most)
    )
    odds = need.odds_on(route, settings)
    generation_us = np.maximum(np.ceil(odds.generation_us(required)), 1)
    attempt_us = np.maximum(route.setup_us + generation_us, MIN_ATTEMPT_US)
    with np.errstate(over="ignore"):
        span_us = allocations * (attempt_us + need.minsep_us)
    fitting = np.flatnonzero((span_us <= settings.interval_us) & (allocations <= most))
    if not len(fitting):
        return ()
    allocations, attempt_us, span_us = allocations[fitting], attempt_us[fitting], span_us[fitting]

    found = []
    for row in dict.fromkeys(rule.choose(allocations, attempt_us, span_us, settings)):
        length_us, allocation = int(attempt_us[row]), int(allocations[row])
        probability = odds.probability(length_us - route.setup_us)
        # The search only proposes. The promise rests on this check, at the rounded length.
        if _suffices(need, rule, allocation, probability):
            allocation = _least_allocation(need, rule, allocation, probability)
            found.append(Size(length_us, allocation, probability))
    return tuple(found)


def size_of(need: Need, route: Route, settings: Settings, attempt_us: int, allocation: int) -> Size:
    """What these attempts yield on the route, whether or not that meets the need."""
    if need.stream:
        return stream_size(need, route, settings, attempt_us, allocation)
    probability = need.odds_on(route, settings).probability(attempt_us - route.setup_us)
    return Size(attempt_us, allocation, probability)


def assured_instances(
    rule: SizingRule, need: Need, route: Route, settings: Settings, size: Size
) -> int:
    """The most of the need's instances that the size yields, but for the service error."""

    def is_too_many(instances: int) -> bool:
        part = replace(need, instances=instances)
        if need.stream:
            return not stream_suffices(part, route, settings, size)
        return not _suffices(part, rule, size.allocation, size.probability)

    return bisect_left(range(1, need.instances + 1), True, key=is_too_many)


def fewest_intervals(
    rule: SizingRule, need: Need, route: Route, settings: Settings, most: int, share: float = 1
) -> int | None:
    """The fewest intervals, up to `most`, over which the need fits a share of an empty plan."""
    share_us = part_of(settings.interval_us, share)

    def fits(intervals: int) -> bool:
        longer = replace(need, intervals=intervals)
        found = sizes(rule, longer, route, settings, settings.max_attempts)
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


def _round_up(count: int) -> int:
    """To a power of two, so that the routes of one demand share their requirements."""
    return 1 << count.bit_length()


@lru_cache(maxsize=64)
def _requirements(
    rule: SizingRule, instances: int, intervals: int, service_error: float, most: int
) -> tuple[Times, Floats]:
    """Allocations up to `most`, and the packet probability that each needs."""
    allocations = -(-instances // intervals) + _LADDER
    allocations = allocations[allocations <= most]
    trials = allocations.astype(np.float64) * intervals
    required = rule.required_probability(instances, trials, service_error * (1 - 2 * SAFETY))
    possible = required < 1
    return allocations[possible], required[possible]


def _suffices(need: Need, rule: SizingRule, allocation: int, probability: float) -> bool:
    trials = allocation * need.intervals
    if trials < need.instances:
        return False
    return rule.miss_chance(need.instances, trials, probability) < need.service_error * (1 - SAFETY)


def _least_allocation(need: Need, rule: SizingRule, enough: int, probability: float) -> int:
    """Rounding an attempt up, above all to the shortest allowed, can make fewer of them do."""
    too_few, middle = 0, enough - 1
    while enough - too_few > 1:
        if _suffices(need, rule, middle, probability):
            enough = middle
        else:
            too_few = middle
        middle = (too_few + enough) // 2
    return enough
