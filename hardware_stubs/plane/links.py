"""A path whose links wait for each other, played link by link. Times are in seconds.

A round lasts from when every link is empty until every link holds a pair. The mean rate is good
to about 0.3% on three links, and 1% on twenty.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Times = NDArray[np.float64]

SIMULATED_ROUNDS = 2**17
SIMULATED_LINKS = 3
"""A path of more gets fewer rounds, so that it does not hold the plane up."""
HORIZON_MEMORIES = 8
"""By then the links have forgotten how they began, and the rest of a round is exponential."""
MOST_ROUNDS_PLAYED = 8
"""For one pair. Where swaps fail more often than that, the other rounds are one draw."""


class _Round(NamedTuple):
    mean: float
    variance: float
    horizon: float = math.inf
    """Where nearly every pair is dropped, a round is played only this far."""
    tail: float = 0
    """The mean of what is then left."""


@dataclass(frozen=True)
class Links:
    """The rates and the swap success are above zero. The memory may be infinite."""

    rates_hz: tuple[float, ...]
    memory_s: float
    swap_success: float
    delay_s: float

    @property
    def mean_gap_s(self) -> float:
        """From one end-to-end pair to the next."""
        return (_round(self.rates_hz, self.memory_s).mean + self.delay_s) / self.swap_success

    @property
    def gap_variance(self) -> float:
        """In units of the mean gap."""
        each = _round(self.rates_hz, self.memory_s)
        spread = each.variance / (each.mean + self.delay_s) ** 2
        return 1 - self.swap_success + self.swap_success * spread

    def gaps(self, rng: np.random.Generator, count: int) -> Times:
        """In units of the mean gap. Each starts with every link empty, so they are independent."""
        each = _round(self.rates_hz, self.memory_s)
        rounds = rng.geometric(self.swap_success, count)
        played = np.minimum(rounds, MOST_ROUNDS_PLAYED)
        made = _first_pairs(rng, self.rates_hz, min(played.sum(), _most_rounds(self.rates_hz)))
        ends = _play(rng, self.rates_hz, self.memory_s, made, each.horizon)
        ends = np.append(ends, rng.choice(ends, played.sum() - len(ends)))
        if each.tail:
            ends += (ends == each.horizon) * rng.exponential(each.tail, len(ends))
        scale = each.variance / each.mean
        others = rng.gamma((rounds - played) * (each.mean / scale), scale)
        gaps: Times = np.add.reduceat(ends, played.cumsum() - played) + others
        return (gaps + rounds * self.delay_s) / self.mean_gap_s


def _most_rounds(rates_hz: tuple[float, ...]) -> int:
    return SIMULATED_ROUNDS * SIMULATED_LINKS // max(len(rates_hz), SIMULATED_LINKS)


def _first_pairs(rng: np.random.Generator, rates_hz: tuple[float, ...], rounds: int) -> Times:
    return rng.exponential(1 / np.array(rates_hz)[:, None], (len(rates_hz), rounds))


def _play(
    rng: np.random.Generator, rates_hz: tuple[float, ...], memory_s: float, made: Times, stop: float
) -> Times:
    """When each round ends, or else `stop`. A column of `made` has when each link gets its pair."""
    waits_s = 1 / np.array(rates_hz)
    ends, running = np.empty(made.shape[1]), np.arange(made.shape[1])
    while len(running):
        ends[running] = last = made.max(axis=0)
        dropped = (last - made > memory_s) & (last < stop)
        goes_on = dropped.any(axis=0)
        running, made, dropped = running[goes_on], made[:, goes_on], dropped[:, goes_on]
        link, column = dropped.nonzero()
        made[link, column] += memory_s + waits_s[link] * rng.exponential(size=len(link))
    return np.minimum(ends, stop)


@lru_cache(maxsize=4096)
def _round(rates_hz: tuple[float, ...], memory_s: float) -> _Round:
    if len(rates_hz) == 1:
        return _Round(1 / rates_hz[0], 1 / rates_hz[0] ** 2)
    # A seed of its own, so that what is in the cache makes no difference to a seeded testbed.
    rng, horizon = np.random.default_rng(0), HORIZON_MEMORIES * memory_s
    made = _first_pairs(rng, rates_hz, _most_rounds(rates_hz))
    ends = _play(rng, rates_hz, memory_s, made, horizon)
    if (beyond := float(np.mean(ends == horizon))) < 0.5:
        if beyond:
            ends = _play(rng, rates_hz, memory_s, made, math.inf)
        return _Round(float(ends.mean()), float(ends.var()))
    tail = _tail(rng, rates_hz, memory_s, horizon)
    mean = float(ends.mean()) + beyond * tail
    square = float(np.mean(ends**2)) + 2 * beyond * tail * (horizon + tail)
    return _Round(mean, square - mean**2, horizon, tail)


def _tail(
    rng: np.random.Generator, rates_hz: tuple[float, ...], memory_s: float, horizon: float
) -> float:
    """The mean wait beyond the horizon, which may be far too long to play.

    Links that never swapped would be independent, so how often all come to hold a pair is known,
    however rare. Playing on from such a meeting shows which share of the next ones come within the
    horizon, and when. The others must make up the rest of the mean time between meetings.
    """
    links, columns = len(rates_hz), np.arange(_most_rounds(rates_hz))
    all_hold = math.prod(memory_s / (memory_s + 1 / rate_hz) for rate_hz in rates_hz)
    # The floor keeps the sums finite, and is far below anything that could happen.
    between = memory_s / links / max(all_hold, 1e-60)
    made = rng.uniform(-memory_s, 0, (links, len(columns)))
    made[columns % links, columns] = 0
    # The meeting ends as the oldest pair is dropped.
    oldest = made.argmin(axis=0), columns
    made[oldest] += memory_s + _first_pairs(rng, rates_hz, len(columns))[oldest]
    spells = _play(rng, rates_hz, memory_s, made, horizon)
    return (between - float(spells.mean())) / float(np.mean(spells == horizon))
