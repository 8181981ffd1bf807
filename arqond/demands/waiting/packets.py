"""The wait for several pairs within one window, by sampling the gaps between pairs."""

import math
from functools import lru_cache

import numpy as np

from arqond.demands.probability import Floats
from arqond.demands.waiting.pairs import pair_wait
from arqond.demands.waiting.wait import NEVER, Samples, Wait, grid
from arqond.model.network import Chain

_MOST_RUNS, _MOST_DRAWS = 40_000, 500_000
_LEVELS = np.arange(1, 4097) / 4096 * (1 - 1e-6)
"""A gap is drawn as one of the quantiles at these chances."""


@lru_cache(maxsize=256)
def packet_wait(chain: Chain, pairs: int, window_s: float) -> Wait:
    gap = pair_wait(chain)
    if pairs == 1:
        return gap
    if math.isinf(gap.mean_s) or not gap.chances(np.array([window_s / (pairs - 1)]))[0]:
        return NEVER
    # By then the hazard has its final slope.
    settled_s = 1.5 * window_s + 2.5 * gap.mean_s
    length = pairs + 4 + int(min(2.4 * settled_s / gap.mean_s, 4 * pairs + 16))
    samples = Samples(*_draw(gap, pairs, window_s, length), 2 * settled_s)
    if samples.first_s >= samples.last_s:
        return NEVER
    chances = samples.chances(times_s := grid(samples.first_s, samples.last_s))
    if samples.last_s < 1.5 * settled_s:
        return Wait.repeating(times_s, chances)
    return Wait.through(times_s, chances, samples.slope_hz(settled_s), 0)


def _draw(gap: Wait, pairs: int, window_s: float, length: int) -> tuple[Floats, Floats]:
    """The time of the first packet in runs of `length` pairs, and each run's weight.

    Where packets are rare, every other run gets a burst of short gaps at some place, and the
    weights make up for that (importance sampling).
    """
    random, runs, span = np.random.default_rng(0), min(_MOST_RUNS, _MOST_DRAWS // length), pairs - 1
    gaps_s = gap.quantiles_s(_LEVELS)[random.integers(len(_LEVELS), size=(length, runs))]
    if is_rare := window_s < span * gap.mean_s:
        tilt_hz, log_norm, short_s = _tilted(gap, window_s / span)
        bursts = np.arange(0, runs, 2)
        places = random.integers(1, length - span + 1, len(bursts)) + np.arange(span)[:, None]
        gaps_s[places, bursts] = short_s[random.integers(len(_LEVELS), size=places.shape)]
    made_s = gaps_s.cumsum(axis=0)
    spans_s = made_s[span:] - made_s[:-span]
    times_s = np.where(spans_s <= window_s, made_s[span:], np.inf).min(axis=0)
    if not is_rare:
        return times_s, np.ones(runs)
    likelier = np.exp((-tilt_hz * spans_s - span * log_norm).clip(-50, 300)).mean(axis=0)
    # A run at the clip would be given more weight than it has.
    return times_s, np.where(likelier < 1e120, 2 / (1 + likelier), 0)


def _tilted(gap: Wait, mean_s: float) -> tuple[float, float, Floats]:
    """Gaps g made likelier by exp(-tilt g) / norm, so as to have this mean.

    Returns the tilt, the log of the norm, and their quantiles.
    """
    times_s = grid(mean_s * 1e-4, mean_s * 100)
    masses = np.diff(gap.chances(times_s), prepend=0)
    times_s, masses = times_s[masses > 0], masses[masses > 0]
    # From here on nothing is left of gaps past the grid, and the shortest does not underflow.
    low, high = 0.1 / mean_s, 500 / mean_s
    for _ in range(14):
        tilt_hz = math.sqrt(low * high)
        tilted = masses * np.exp(-tilt_hz * (times_s - times_s[0]))
        low, high = (tilt_hz, high) if tilted @ times_s > mean_s * tilted.sum() else (low, tilt_hz)
    summed = tilted.cumsum()
    log_norm = math.log(summed[-1]) - tilt_hz * times_s[0]
    return tilt_hz, log_norm, times_s[summed.searchsorted(_LEVELS * summed[-1])]
