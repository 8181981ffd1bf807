"""What emulated end nodes run, and how much of it they can ask of a route."""

import math
from dataclasses import dataclass

from arqond.model.network import Route
from arqond.model.time import SECOND_US, to_seconds, to_us

SERVICE_ERROR = 1e-5
RATE_MARGIN = 0.9
"""A little below the controller's default, so that a demand errs on the small side."""


@dataclass(frozen=True)
class Application:
    name: str
    pairs: int
    min_fidelity: float
    rest: float
    """Its minsep, the time for local operations, as a share of an attempt."""


APPLICATIONS = (
    Application("teleportation", pairs=1, min_fidelity=0.55, rest=0.5),
    Application("qkd", pairs=1, min_fidelity=0.85, rest=0),
    Application("blind-computing-2", pairs=2, min_fidelity=0.8, rest=1),
    Application("blind-computing-6", pairs=6, min_fidelity=0.8, rest=1),
)


@dataclass(frozen=True)
class Size:
    window_us: int
    minsep_us: int
    instances: int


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
    generation_us = min(window_us, budget_us - route.setup_us)
    if generation_us <= 0:
        return None
    attempt_us = route.setup_us + generation_us
    minsep_us = min(round(application.rest * attempt_us), (interval_us - attempt_us) // 2)
    per_interval = min(budget_us // attempt_us, interval_us // (attempt_us + minsep_us))
    probability = _poisson_at_least(application.pairs, rate_hz * to_seconds(generation_us))
    instances = _sure_successes(per_interval * intervals, probability)
    return Size(window_us, minsep_us, instances) if instances else None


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
