"""The chance that an attempt yields a packet: so many pairs within one window (Naus 1982).

Work is in terms of the hazard, -log of the chance of no packet. It keeps its precision when that
chance is close to 0 or to 1, and past the first window it is piecewise linear in time.

It is exact for one pair, or within one window. Between one and two windows it is interpolated,
which errs low, by up to 0.04.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import special

from arqond.model.time import SECOND_US

Floats = NDArray[np.float64]

# A chance of no packet below this is lost when it is taken from 1.
_NEGLIGIBLE = 1e-17


class Odds(Hashable, Protocol):
    """Of a packet of `pairs` pairs within a window, on a path that delivers `rate_hz`."""

    is_poisson: ClassVar[bool]
    """Whether the path's pairs are a Poisson process."""

    @property
    def pairs(self) -> int: ...
    @property
    def rate_hz(self) -> float: ...

    def probability(self, generation_us: int) -> float:
        """Rounded down, so it is never 1: a billion attempts can tell the difference."""

    def probabilities(self, generation_us: Floats) -> Floats:
        """`probability` for many times at once, unrounded."""

    def generation_us(self, probability: Floats) -> Floats:
        """The inverse of `probability`, unrounded; infinite where no time is long enough."""

    def settled_us(self) -> float:
        """From then on, the hazard grows at a constant rate."""

    def final_hazard_per_us(self) -> float:
        """That rate."""


@dataclass(frozen=True)
class PacketOdds:
    """`Odds` where pairs are a Poisson process."""

    pairs: int
    window_us: int
    rate_hz: float

    is_poisson: ClassVar[bool] = True

    def probability(self, generation_us: int) -> float:
        windows = generation_us / self.window_us
        if self.pairs == 1 or windows <= 1:
            chance = float(special.gammainc(self.pairs, self.rate_hz * generation_us / SECOND_US))
        else:
            one, two, three = self._hazards()
            slope = two - one if windows < 2 else three - two
            chance = -math.expm1(-(two + slope * (windows - 2)))
        return math.nextafter(chance, 0.0)

    def probabilities(self, generation_us: Floats) -> Floats:
        chances: Floats = special.gammainc(self.pairs, self.rate_hz * generation_us / SECOND_US)
        if self.pairs > 1:
            windows = generation_us / self.window_us
            one, two, three = self._hazards()
            hazards = two + np.where(windows < 2, two - one, three - two) * (windows - 2)
            chances[windows > 1] = -np.expm1(-hazards[windows > 1])
        return chances

    def settled_us(self) -> float:
        return 2 * self.window_us

    def final_hazard_per_us(self) -> float:
        _, two, three = self._hazards()
        return (three - two) / self.window_us

    def generation_us(self, probability: Floats) -> Floats:
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            hazard = -np.log1p(-probability)
            if self.pairs == 1:
                times: Floats = hazard / self.rate_hz * SECOND_US
            else:
                one, two, three = self._hazards()
                slope = np.where(hazard < two, two - one, three - two)
                times = (2 + (hazard - two) / slope) * self.window_us
                short = hazard <= one
                mean = special.gammaincinv(self.pairs, probability[short])
                times[short] = mean / self.rate_hz * SECOND_US
        return np.where(np.isnan(times), np.inf, times)

    def _hazards(self) -> tuple[float, float, float]:
        return _hazards(self.pairs, self.rate_hz * self.window_us / SECOND_US)


@lru_cache(maxsize=8192)
def _hazards(s: int, m: float) -> tuple[float, float, float]:
    """The hazard of one, two and three windows, for `s` pairs where a window has `m` on average."""
    q1, hit = float(special.gammaincc(s, m)), float(special.gammainc(s, m))
    if q1 < _NEGLIGIBLE:
        certain = -math.log(_NEGLIGIBLE)
        return certain, certain, certain
    less2, less3 = _overlap_terms(s, m)
    if hit < 0.5:
        # Expanded in `hit`, since q1 and its powers may round to 1.
        one = -math.log1p(-hit)
        two = -math.log1p(-(hit * (2 - hit) + less2))
        three = -math.log1p(-(hit * (3 - 3 * hit + hit**2) + less3))
    else:
        floor = _NEGLIGIBLE**4
        one, two, three = (-math.log(max(q, floor)) for q in (q1, q1**2 - less2, q1**3 - less3))
    return one, max(one, two), max(one, two, three)


def _overlap_terms(s: int, m: float) -> tuple[float, float]:
    """How far Naus's Q2 and Q3 lie below Q1^2 and Q1^3, for packets that straddle windows."""
    counts = np.arange(2 * s)
    mass = np.exp(special.xlogy(counts, m) - m - special.gammaln(counts + 1))
    # Negative indices land in the zeros at the end.
    f = np.concatenate((np.cumsum(mass[:s]), np.zeros(4)))
    i = counts[1:s]
    less2 = mass[s] * ((s - 1) * mass[s - 2] + (s - 1 - m) * f[s - 3])
    a1 = 2 * mass[s] * f[s - 1] * ((s - 1) * f[s - 2] - m * f[s - 3])
    a2 = (s - 1) * (s - 2) * f[s - 3] - 2 * (s - 2) * m * f[s - 4] + m**2 * f[s - 5]
    a3 = np.sum(mass[2 * s - i] * f[i - 1] ** 2)
    a4 = np.sum(mass[2 * s - i] * mass[i] * ((i - 1) * f[i - 2] - m * f[i - 3]))
    return float(less2), float(a1 - mass[s] ** 2 / 2 * a2 - a3 + a4)
