"""How much an emulated end node's application can ask of a route."""

import math
from dataclasses import dataclass

from arqond.model.network import Route
from arqond.model.time import SECOND_US, to_seconds, to_us
from hardware_stubs.config import Application

SERVICE_ERROR = 1e-5
DEVIATIONS = 4.3
"""A normal count falls this far short with about that chance."""
MOST_PACKETS = 10**15
RATE_MARGIN = 0.9
"""A little below the controller's default, so that a demand errs on the small side."""


@dataclass(frozen=True)
class Size:
    window_us: int
    minsep_us: int
    instances: int | None
    """None for a share."""


def size_for(
    application: Application, route: Route, interval_us: int, intervals: int, share: float
) -> Size | None:
    """The demand that needs about `share` of the route for so many intervals, if there is one.

    The estimate is one window an attempt. The controller finds attempts at least as good.
    """
    if route.fidelity < application.min_fidelity:
        return None
    rate_hz = route.rate_hz * RATE_MARGIN
    # The emulated memories last as long as it takes to make twice the pairs of a packet.
    window_us = min(max(to_us(2 * application.pairs / rate_hz), 1000), 3600 * SECOND_US)
    budget_us = round(share * interval_us)
    if application.stream or application.share is not None:
        return _stream_size(application, route, window_us, budget_us, interval_us, intervals)
    generation_us = min(window_us, budget_us - route.setup_us)
    if generation_us <= 0:
        return None
    attempt_us = route.setup_us + generation_us
    minsep_us = min(round(application.rest * attempt_us), (interval_us - attempt_us) // 2)
    per_interval = min(budget_us // attempt_us, interval_us // (attempt_us + minsep_us))
    probability = _poisson_at_least(application.pairs, rate_hz * to_seconds(generation_us))
    instances = _sure_successes(per_interval * intervals, probability)
    return Size(window_us, minsep_us, instances) if instances else None


def _stream_size(
    application: Application,
    route: Route,
    window_us: int,
    budget_us: int,
    interval_us: int,
    intervals: int,
) -> Size | None:
    """The estimate is one attempt an interval, and a count that is as uneven as Poisson's."""
    pairs, rate_hz = application.pairs, route.rate_hz * RATE_MARGIN
    packets_hz = rate_hz / pairs * _poisson_at_least(pairs, rate_hz * to_seconds(window_us))
    if packets_hz <= 0:
        return None
    wait_us = SECOND_US / packets_hz
    minsep_us = min(round(application.rest * wait_us), (interval_us - budget_us) // 2)
    if application.share is not None:
        return Size(window_us, minsep_us, None)
    # The pairs of a packet that the attempt's end cuts short are lost.
    each = (budget_us - route.setup_us) / (wait_us + minsep_us) - (pairs > 1)
    mean = max(intervals * each, 0)
    instances = min(int(mean - DEVIATIONS * math.sqrt(mean)), MOST_PACKETS)
    return Size(window_us, minsep_us, instances) if instances > 0 else None


def _poisson_at_least(count: int, mean: float) -> float:
    return 1 - math.exp(-mean) * sum(mean**i / math.factorial(i) for i in range(count))


def _sure_successes(attempts: int, probability: float) -> int:
    """The most successes that the attempts fall short of with a chance below SERVICE_ERROR."""
    if probability <= 0:
        return 0
    probability = min(probability, 1 - 1e-12)
    mean = attempts * probability
    # What lies more than ten deviations below the mean adds nothing to the sum.
    successes = max(0, int(mean - 10 * math.sqrt(mean * (1 - probability)) - 10))
    short = 0.0
    while (short := short + _binomial(attempts, successes, probability)) < SERVICE_ERROR:
        successes += 1
    return successes


def _binomial(attempts: int, successes: int, probability: float) -> float:
    failures = attempts - successes
    ways = math.lgamma(attempts + 1) - math.lgamma(successes + 1) - math.lgamma(failures + 1)
    return math.exp(ways + successes * math.log(probability) + failures * math.log1p(-probability))
