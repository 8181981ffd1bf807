"""How long links that wait for each other take to make a packet, in mean gaps between pairs.

For packets of several pairs it is good to about 1% if one pair in ten completes a packet, and to 6%
for one in 500. Much rarer packets come at a rough rate, or never.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from hardware_stubs.plane.links import Links, Times
from hardware_stubs.plane.waits import Wait

PLAYED_GAPS = 2**17
SIMULATED_PAIRS = 2_000_000
"""Their gaps are drawn from those that were played."""
HORIZON_PACKETS = 4
"""After the pairs of so many packets the start is forgotten, and each pair has the same chance."""
LEAST_VARIANCE = 1e-18
"""A delay can be so much longer than a link's wait that rounding leaves none."""
FEW = 0.01
"""So few runs beyond the horizon say little of their chance, and count for little."""
NEVER = 1e-60


@lru_cache(maxsize=1024)
def played_wait(links: Links, pairs: int, window: float) -> Wait:
    """For `pairs` within one `window`."""
    if pairs == 1:
        return Wait(1, max(links.gap_variance, LEAST_VARIANCE))
    rng, horizon = np.random.default_rng(0), HORIZON_PACKETS * pairs
    played = links.gaps(rng, PLAYED_GAPS)
    played /= played.mean()
    gaps = rng.choice(played, (horizon, SIMULATED_PAIRS // horizon))
    times, close = _packets_in(gaps, pairs, window)
    goes_on = ~close.any(axis=0)
    made = np.where(goes_on, horizon, pairs + close.argmax(axis=0))
    waits = times[made - 1, np.arange(len(made))]
    beyond = float(goes_on.mean())
    if beyond > FEW:
        tail = beyond / max(_next_chance(rng, played, gaps, pairs, window), NEVER)
    else:
        tail = horizon / -math.log(max(beyond, NEVER))
    # The pairs that a packet takes have the same mean as its wait, and far less noise.
    mean = float(made.mean()) + beyond * tail
    # Gaps that make no packet are longer than most.
    gap = float(waits[goes_on].mean()) / horizon if beyond else 1
    tail_variance = tail * (max(tail - 1, 0) * gap**2 + links.gap_variance)
    variance = float(np.var(waits + goes_on * tail)) + beyond * tail_variance
    return Wait(mean, max(variance, LEAST_VARIANCE))


def _packets_in(gaps: Times, pairs: int, window: float) -> tuple[Times, NDArray[np.bool_]]:
    """For each column, when its pairs come, and which runs of so many lie within the window."""
    times = gaps.cumsum(axis=0)
    return times, times[pairs - 1 :] - times[: 1 - pairs] <= window


def _next_chance(
    rng: np.random.Generator, played: Times, gaps: Times, pairs: int, window: float
) -> float:
    """That the first packet ends with the pair that follows a column of `gaps`.

    That may be very rare, so the packet's gaps are drawn with a bias towards short ones, and each
    column counts for as much less as the bias made it likelier.
    """
    shortest, wanted = played.min(), window / (pairs - 1)
    if shortest > wanted:
        return 0
    bias = 0.01
    while (odds := np.exp(bias * (shortest - played))) @ (played - wanted) > 0:
        bias *= 1.25
    last = rng.choice(played, (pairs - 1, gaps.shape[1]), p=odds / odds.sum())
    _, close = _packets_in(np.vstack([gaps[pairs - 2 :], last]), pairs, window)
    first = last[:, close[-1] & ~close[:-1].any(axis=0)]
    weights = np.exp((np.log(odds.mean()) + bias * (first - shortest)).sum(axis=0))
    return float(weights.sum() / gaps.shape[1])
