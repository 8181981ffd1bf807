"""The packets in a stream's attempts: drawn one by one where they are few, or else all at once."""

import math

import numpy as np
from numpy.random import Generator

from arqond.demands.probability import Floats, Odds
from arqond.model.task import Times
from arqond.model.time import SECOND_US

# From this many packets an attempt on, the count is as good as normal.
_MANY = 50
_HAZARDS = np.geomspace(1e-12, 25, 4096)


class StreamSampler:
    def __init__(self, odds: Odds, minsep_us: int) -> None:
        self._odds, self._minsep_us = odds, minsep_us
        chances = -np.expm1(-_HAZARDS)
        self._waits_us = np.minimum(odds.generation_us(chances), 1e100)
        masses, waits_us = np.diff(chances), (self._waits_us[1:] + self._waits_us[:-1]) / 2
        mean_us = masses @ waits_us
        self._cycle_us = mean_us + minsep_us
        self._dispersion = masses @ ((waits_us - mean_us) / self._cycle_us) ** 2

    def draw(self, generation_us: Times, random: Generator) -> Times:
        """A count for each attempt."""
        if self._odds.is_poisson and self._odds.pairs == 1 and not self._minsep_us:
            return random.poisson(self._odds.rate_hz / SECOND_US * generation_us)
        # The last packet needs no rest within the attempt.
        span_us = generation_us.astype(float) + self._minsep_us
        cycles, counts = span_us / self._cycle_us, np.zeros(len(span_us), np.int64)
        many = cycles >= _MANY
        means = cycles[many] + (self._dispersion - 1) / 2
        counts[many] = (
            random.normal(means, np.sqrt(cycles[many] * self._dispersion)).round().clip(0)
        )
        if not many.all():
            counts[~many] = self._one_by_one(span_us[~many], random)
        return counts

    def _one_by_one(self, span_us: Floats, random: Generator) -> Times:
        counts, going = np.zeros(len(span_us), np.int64), np.arange(len(span_us))
        while len(going):
            batch = math.ceil(span_us.max() / self._cycle_us) + 2
            waits_us = np.interp(
                random.exponential(size=(len(going), batch)), _HAZARDS, self._waits_us
            )
            left_us = span_us[:, None] - (waits_us + self._minsep_us).cumsum(axis=1)
            counts[going] += (left_us >= 0).sum(axis=1)
            goes_on = left_us[:, -1] >= 0
            going, span_us = going[goes_on], left_us[goes_on, -1]
        return counts
