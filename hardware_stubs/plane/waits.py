"""How long a fresh start waits for a packet. The unit of time is the mean gap between pairs.

The simulated mean is good to about 0.2% for packets of up to ten pairs, and to 2% for a hundred.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

SIMULATED_PAIRS = 4_000_000
HORIZON_WINDOWS = 4
"""By then the start is forgotten, and the rest of the wait is exponential."""


class Wait(NamedTuple):
    mean: float
    variance: float


@lru_cache(maxsize=1024)
def wait_for_packet(pairs: int, window: float) -> Wait:
    """For `pairs` within one `window`."""
    if pairs == 1 or _fewer_than(pairs, window) < 1e-9:
        return Wait(pairs, pairs)
    # A seed of its own, so that what is in the cache makes no difference to a seeded testbed.
    rng, shape = np.random.default_rng(0), (pairs - 1, SIMULATED_PAIRS // (pairs + 6))
    one_short = np.sort(rng.uniform(0, window, shape), axis=0)
    spells, _ = _run_to_packet(rng, one_short, window, window, HORIZON_WINDOWS * window)
    if wait := _rare_wait(pairs, window, spells):
        return wait
    waits, made = _run_to_packet(rng, np.full(shape, -np.inf), window, 0, math.inf)
    # The pairs that a packet takes have the same mean as its wait, and far less noise.
    return Wait(made / len(waits), float(waits.var()))


def _rare_wait(pairs: int, window: float, spells: NDArray[np.float64]) -> Wait | None:
    """None if most waits end within the horizon, and are better simulated as they are.

    The first packet comes at t if a pair does, the last window is one pair short, and there was no
    packet before. The first two have a known chance, however small. The third is the share of
    `spells` longer than t: runs backwards from such a window until they meet a packet.
    """
    horizon = HORIZON_WINDOWS * window
    # The floor keeps the sums finite, and is far below anything that could happen.
    one_short = max(_poisson(pairs - 1, window), 1e-60)
    mass, mean, square = (one_short * float(np.mean(spells**n - window**n)) / n for n in (1, 2, 3))
    beyond = _fewer_than(pairs, window) - mass
    if beyond < 0.5:
        return None
    tail = beyond / (one_short * float(np.mean(spells == horizon)))
    mean += beyond * (horizon + tail)
    square += beyond * ((horizon + tail) ** 2 + tail**2)
    # Within the first window, the wait is simply that for so many pairs.
    mean += pairs * (1 - _fewer_than(pairs + 1, window))
    square += pairs * (pairs + 1) * (1 - _fewer_than(pairs + 2, window))
    return Wait(mean, square - mean**2)


def _run_to_packet(
    rng: np.random.Generator, held: NDArray[np.float64], window: float, start: float, stop: float
) -> tuple[NDArray[np.float64], int]:
    """When each run has a packet, or else `stop`, and how many pairs the runs made in all.

    A column of `held` has the times of a run's latest pairs.
    """
    rows, runs = held.shape
    ends, running, oldest, made = np.full(runs, float(start)), np.arange(runs), 0, 0
    while len(running):
        made += len(running)
        times = ends[running] + rng.exponential(size=len(running))
        goes_on = (times - held[oldest, running] > window) & (times < stop)
        ends[running] = held[oldest, running] = times
        running, oldest = running[goes_on], (oldest + 1) % rows
    return np.minimum(ends, stop), made


def _fewer_than(count: int, mean: float) -> float:
    return sum(_poisson(each, mean) for each in range(count))


def _poisson(count: int, mean: float) -> float:
    return math.exp(count * math.log(mean) - mean - math.lgamma(count + 1))
