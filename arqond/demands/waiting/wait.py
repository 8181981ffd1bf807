"""A bound on a waiting time, and how to get one from samples."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from arqond.demands.probability import Floats

DEVIATIONS = 3
"""A sampled chance is lowered by so many standard errors."""

_STEP = 1.003
_SURE = 1 - 1e-15

# Samples say too little about a time that fewer than so many outlast.
_FEW_LEFT = 40


@dataclass(frozen=True, eq=False)
class Wait:
    """The hazard, -log of the chance that it still goes on, is at least this broken line."""

    times_s: Floats
    hazards: Floats
    slope_hz: float
    """After the last time."""

    @classmethod
    def through(cls, times_s: Floats, chances: Floats, slope_hz: float, pause_s: float) -> "Wait":
        """From its chances of being over, which stand still for `pause_s` before the slope."""
        hazards = np.maximum.accumulate(-np.log1p(-chances.clip(0, _SURE)))
        # A value is reached only at the next time, so that the line lies below the curve.
        return cls(np.append(times_s, times_s[-1] + pause_s), np.append(0, hazards), slope_hz)

    @classmethod
    def repeating(cls, times_s: Floats, chances: Floats) -> "Wait":
        """Past its last time it does no worse than if it began afresh, again and again."""
        end_s, hazard = float(times_s[-1]), -math.log1p(-min(chances.max(), _SURE))
        return cls.through(times_s, chances, hazard / end_s, end_s)

    def chances(self, times_s: Floats) -> Floats:
        beyond = self.slope_hz * np.maximum(times_s - self.times_s[-1], 0)
        chances: Floats = -np.expm1(-np.interp(times_s, self.times_s, self.hazards) - beyond)
        return chances

    def quantiles_s(self, chances: Floats) -> Floats:
        """Infinite where no time is long enough."""
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            hazards = -np.log1p(-chances)
            beyond_s = self.times_s[-1] + (hazards - self.hazards[-1]) / self.slope_hz
        within_s = np.interp(hazards, self.hazards, self.times_s)
        return np.where(hazards < self.hazards[-1], within_s, np.fmin(beyond_s, np.inf))

    @cached_property
    def mean_s(self) -> float:
        left = np.exp(-self.hazards)
        within_s = self.times_s[0] + np.diff(self.times_s) @ (left[1:] + left[:-1]) / 2
        return float(within_s + left[-1] / self.slope_hz) if self.slope_hz else math.inf


NEVER = Wait(np.ones(1), np.zeros(1), 0.0)


def grid(first_s: float, last_s: float) -> Floats:
    """Its steps are in proportion to the time, so that very short waits keep their precision."""
    return np.geomspace(first_s, last_s, int(math.log(last_s / first_s, _STEP)) + 2)


class Samples:
    """Weighted draws of a wait. Those that outlast `horizon_s` need not be exact."""

    def __init__(self, times_s: Floats, weights: Floats, horizon_s: float) -> None:
        order = times_s.argsort()
        self._times_s, weights = times_s[order], weights[order]
        self._sums = np.append(0, weights.cumsum())
        self._squares = np.append(0, (weights**2).cumsum())
        self.first_s = float(self._times_s[0])
        self.last_s = min(horizon_s, float(self._times_s[-_FEW_LEFT]))
        """The latest time that they say enough about."""

    def chances(self, times_s: Floats, after_s: float = 0) -> Floats:
        """At least these, that the wait is over by each time if it has lasted until `after_s`."""
        first, places = (self._times_s.searchsorted(t, "right") for t in (after_s, times_s))
        sums, squares = self._sums, self._squares
        chances = (sums[places] - sums[first]) / (total := sums[-1] - sums[first])
        spread = (squares[places] - squares[first]) * (1 - chances) ** 2
        spread += (squares[-1] - squares[places]) * chances**2
        bounds: Floats = (chances - DEVIATIONS * np.sqrt(spread) / total).clip(0)
        return bounds

    def slope_hz(self, after_s: float) -> float:
        """At least this is the mean slope of the hazard, from then to `last_s`."""
        chance = self.chances(np.array([self.last_s]), after_s)[0]
        return -math.log1p(-chance) / (self.last_s - after_s)
