"""The wait for one pair from end to end."""

import math
from functools import lru_cache

import numpy as np
from numpy.random import Generator
from scipy import fft

from arqond.demands.probability import Floats
from arqond.demands.waiting.wait import DEVIATIONS, Samples, Wait, grid
from arqond.model.network import Chain

_RUNS = 50_000
_MOST_DRAWS = 200_000
"""Over all links of the runs."""

# In memory times: links have all but forgotten that they began together, and runs are stopped.
_SETTLED, _HORIZON = 2, 4
_STEADY = 0.985
"""The slope still swings a little by then, above all with many links."""

# After so many of its mean waits, the slowest link has surely fired.
_LONG = 40

_STEPS_A_ROUND, _ROUNDS = 200, 30
_FFT_SIZE, _DAMPING, _ROUNDING = 16_384, 24, 1e-9


@lru_cache(maxsize=256)
def pair_wait(chain: Chain) -> Wait:
    """A *round* lasts until every link holds a pair, and then the delay. One in so many works."""
    held = _all_held(chain.rates_hz, chain.memory_s or math.inf)
    a_round = Wait(held.times_s + chain.delay_s, held.hazards, held.slope_hz)
    success, mean_s = chain.swap_success, a_round.mean_s
    if success == 1 or math.isinf(mean_s):
        return a_round
    steps = np.arange(_STEPS_A_ROUND * _ROUNDS, dtype=np.float64)
    step_s = mean_s / _STEPS_A_ROUND
    # The sum of a geometric number of rounds. Damping keeps the transform from wrapping around.
    damping = np.exp(-_DAMPING / _FFT_SIZE * steps)
    one = fft.rfft(np.diff(a_round.chances(steps * step_s), prepend=0) * damping, _FFT_SIZE)
    masses = fft.irfft(one / (1 - (1 - success) * one), _FFT_SIZE)[: len(steps)] / damping
    summed = success * (masses.cumsum() - _ROUNDING)
    times_s = grid(a_round.times_s[0], steps[-1] * step_s)
    at_once = success * a_round.chances(times_s)
    chances = np.maximum(summed[(times_s / step_s).astype(np.intp)], at_once)
    return Wait.through(times_s, chances, success / mean_s, mean_s)


@lru_cache(maxsize=256)
def _all_held(rates_hz: tuple[float, ...], memory_s: float) -> Wait:
    """It is exact until the first pair can have been dropped, and sampled from then on."""
    exact_s = min(memory_s, _LONG / rates_hz[0])
    times_s = grid(exact_s * 1e-8, exact_s)
    chances = np.prod(-np.expm1(-np.outer(rates_hz, times_s)), axis=0)
    if exact_s < memory_s:
        return Wait.repeating(times_s, chances)
    rates, random = np.array(rates_hz)[:, None] * memory_s, np.random.default_rng(0)
    shape = len(rates), min(_RUNS, _MOST_DRAWS // len(rates))
    # Only runs that outlast one memory time are of use, so one link is made to fire that late.
    fired = random.standard_exponential(shape) / rates
    lateness = np.exp(rates[0, 0] - rates[:, 0])
    links = random.choice(len(rates), shape[1], p=lateness / lateness.sum())
    fired[links, np.arange(shape[1])] += 1
    weights = 1 / (fired > 1).sum(axis=0)
    late = Samples(_play(fired, rates, random), weights, _HORIZON)
    later = grid(1, late.last_s)
    chances = np.append(chances, chances[-1] + (1 - chances[-1]) * late.chances(later[1:]))
    times_s = np.append(times_s, later[1:] * memory_s)
    if late.last_s < _SETTLED + 1:
        return Wait.repeating(times_s, chances)
    slope = _STEADY * late.slope_hz(_SETTLED)
    if chances[-1] < 0.7:
        slope = max(slope, _steady_slope(rates, shape, random))
    return Wait.through(times_s, chances, slope / memory_s, 0)


def _steady_slope(rates: Floats, shape: tuple[int, int], random: Generator) -> float:
    """The hazard's slope in the long run, with no need to wait for a rare event.

    Were no pair ever used, the links would be independent, and it is known how often all come
    to hold at once. The density of a first such moment at t is that rate, times the chance that
    one of them is followed by no other within t. Only that chance is sampled.
    """
    all_hold = float(np.prod(rates / (1 + rates)))
    rate, (_, runs), span = len(rates) * all_hold, shape, _HORIZON - 1
    # As the oldest pair is dropped, the ages of the others are uniform.
    fired, links = -random.random(shape), random.integers(len(rates), size=runs)
    fired[links, np.arange(runs)] = random.standard_exponential(runs) / rates[links, 0]
    gaps = np.minimum(_play(fired, rates, random), span)

    def at_least(values: Floats) -> float:
        return max(float(values.mean() - DEVIATIONS * values.std() / math.sqrt(runs)), 0)

    return rate * at_least(1.0 * (gaps == span)) / (1 - all_hold - rate * at_least(gaps))


def _play(fired: Floats, rates: Floats, random: Generator) -> Floats:
    """When all links first hold a pair, from when each fires. A column is a run.

    Time is in memory times. A run that passes the horizon gives some later time.
    """
    ends = np.empty(fired.shape[1])
    going = np.arange(len(ends))
    while len(going):
        ends[going] = latest = fired.max(axis=0)
        goes_on = np.flatnonzero((fired.min(axis=0) + 1 < latest) & (latest < _HORIZON))
        going, fired = going[goes_on], fired.take(goes_on, axis=1)
        dropped = fired + 1 < latest[goes_on]
        fired += dropped * (1 + random.standard_exponential(fired.shape) / rates)
    return ends
