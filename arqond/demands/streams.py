"""The sizes of a stream: few long attempts, or on request several times as many shorter ones."""

import math
from functools import partial

import numpy as np

from arqond.demands.need import MIN_ATTEMPT_US, SAFETY, Need, Size
from arqond.demands.probability import Floats
from arqond.demands.renewal import Renewal, renewal_of
from arqond.model.network import Route
from arqond.model.settings import Settings
from arqond.model.time import TEN_YEARS_US, part_of, to_seconds

SPLITS = ((2, 4, 8), (16, 32, 64, 256, 1024, 4096))
"""What to try in turn where long attempts do not fit: how many times as many to have."""

_HOPELESS_HZ = 1e-30

# The fewest attempts that take at most this much more time than the cheapest are preferred.
_THRIFTY = 1.05


def stream_sizes(need: Need, route: Route, settings: Settings, most: int) -> tuple[Size, ...]:
    """Those that fit an empty interval with at most `most` attempts."""
    odds = need.odds_on(route, settings)
    if need.intervals < 1 or odds.rate_hz < _HOPELESS_HZ:
        return ()
    renewal = renewal_of(odds, need.minsep_us)
    if need.share is not None and renewal.packet_rate_hz * to_seconds(TEN_YEARS_US) < 1:
        return ()

    size = partial(stream_size, need, route, settings)
    if need.share == 0:
        attempt_us = route.setup_us + MIN_ATTEMPT_US
        is_possible = attempt_us + need.minsep_us <= settings.interval_us
        return (size(attempt_us, 0),) if is_possible else ()

    allocations = np.array(need.splits, float) * _fewest(need, renewal, route, settings, most)
    allocations = allocations[allocations <= most]
    lengths_us = _lengths_us(need, renewal, route, settings, allocations)
    return tuple(
        size(int(attempt_us), int(allocation))
        for attempt_us, allocation in zip(lengths_us, allocations, strict=True)
        if math.isfinite(attempt_us)
    )


def stream_size(
    need: Need, route: Route, settings: Settings, attempt_us: int, allocation: int
) -> Size:
    odds, generation_us = need.odds_on(route, settings), attempt_us - route.setup_us
    if odds.rate_hz < _HOPELESS_HZ:
        return Size(attempt_us, allocation, 0, 0, 0)
    renewal = renewal_of(odds, need.minsep_us)
    figures = renewal.mean_packets(generation_us), renewal.packet_rate_hz
    return Size(attempt_us, allocation, odds.probability(generation_us), *figures)


def stream_suffices(need: Need, route: Route, settings: Settings, size: Size) -> bool:
    renewal = renewal_of(need.odds_on(route, settings), need.minsep_us)
    allocations = np.array([size.allocation], float)
    return bool(_lengths_us(need, renewal, route, settings, allocations)[0] <= size.attempt_us)


def _fewest(need: Need, renewal: Renewal, route: Route, settings: Settings, most: int) -> float:
    """One attempt, unless a rest costs more than a set-up: between attempts, others can use it."""
    if need.share or need.minsep_us <= route.setup_us or most < 2:
        return 1
    allocations = np.unique(np.geomspace(1, most, 2 * most.bit_length()).round())
    lengths_us = _lengths_us(need, renewal, route, settings, allocations)
    costs = allocations * (lengths_us + settings.interval_us / settings.max_attempts)
    return float(allocations[np.argmax(costs <= _THRIFTY * costs.min())])


def _lengths_us(
    need: Need, renewal: Renewal, route: Route, settings: Settings, allocations: Floats
) -> Floats:
    """For each allocation; infinite where it would not do."""
    if need.share:
        lengths_us = np.ceil(part_of(settings.interval_us, need.share) / allocations)
        # A share is not cut up so far that set-up would take most of it.
        is_useful = lengths_us > route.setup_us * np.minimum(allocations, 2)
    else:
        error = need.service_error * (1 - 2 * SAFETY)
        generation_us = renewal.generation_us(need.instances, allocations * need.intervals, error)
        lengths_us = route.setup_us + np.floor(generation_us) + 1
        is_useful = np.isfinite(lengths_us)
    lengths_us = np.maximum(lengths_us, MIN_ATTEMPT_US)
    fits = lengths_us + need.minsep_us <= settings.interval_us / allocations
    return np.where(is_useful & fits, lengths_us, np.inf)
