"""How many packets a stream makes. Every approximation errs towards too few.

A stream waits for a packet, rests for minsep, and begins afresh. Each such *cycle* is independent
of the others, so the count in one attempt is a renewal process. The chance that many attempts fall
short is held by Chernoff's bound, from one of two bounds on the count's generating function:
a table for attempts of few cycles, and Wald's martingale for longer ones.
"""

import math
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft, special

from arqond.demands.probability import Floats, Odds
from arqond.model.time import SECOND_US

NAUS_MARGIN = 1.005
"""Waits for several pairs are stretched by this, for the error of Naus's approximation."""

# The martingale gives up as much as one packet an attempt. Up to this many, the table is used.
_FEW = 48
_STEPS_A_WAIT = 80
_HALVINGS = 12

# Beyond this scipy's tails of the Poisson distribution lose precision, and Chernoff costs 0.1%.
_MOST_EXACT = 250_000

# The exponents to try in Chernoff's bound. Any is sound, and steps of a fifth lose little.
_TILTS = 0.9 / 1.2 ** np.arange(130)
_DISCOUNTS = 40 / 1.3 ** np.arange(85)

_ROUNDING = 1e-14
_UNLIKELY = 1e-9


class Renewal:
    """A stream of the packets that `odds` describes, on a path whose rate is not next to 0."""

    def __init__(self, odds: Odds, minsep_us: int) -> None:
        self._odds, self._minsep_us = odds, minsep_us
        self._pairs_per_us = odds.rate_hz / SECOND_US
        self._is_poisson = odds.is_poisson and odds.pairs == 1 and not minsep_us
        self._stretch = NAUS_MARGIN if odds.is_poisson and odds.pairs > 1 else 1.0
        self._overrun_us = 1 / self._pairs_per_us if odds.is_poisson else 0
        """A wait that an attempt's end cuts short would have needed one more pair at the least.

        Where links wait for each other, that pair may have been about to come.
        """
        self._wait_us, self._tilts, self._log_moments = _wait(odds, self._stretch)
        self._cycle_us = self._wait_us + minsep_us

    @property
    def packet_rate_hz(self) -> float:
        """Over a long attempt."""
        return SECOND_US / self._cycle_us

    def mean_packets(self, generation_us: int) -> float:
        """In one attempt."""
        if self._is_poisson or not self.packet_rate_hz:
            return generation_us / self._cycle_us
        if generation_us < _FEW * self._cycle_us:
            return float(self._at_least(np.array([float(generation_us)])).sum())
        # By Wald's identity.
        return (generation_us + self._overrun_us - self._wait_us) / self._cycle_us

    def generation_us(self, instances: int, attempts: Floats, error: float) -> Floats:
        """How long each of so many attempts must generate, to fall short with at most `error`."""
        if self._is_poisson and instances <= _MOST_EXACT:
            exact: Floats = special.gammainccinv(instances, error) / self._pairs_per_us / attempts
            return exact
        if not self.packet_rate_hz:
            return np.full(len(attempts), np.inf)
        enough_us = self._by_martingale(instances, attempts, error)
        if not self._is_poisson and (few := enough_us < _FEW * self._cycle_us).any():
            enough_us[few] = self._by_table(instances, attempts[few], error, enough_us[few])
        return enough_us

    def _by_martingale(self, instances: int, attempts: Floats, error: float) -> Floats:
        """With a wait X, a tilt t, and s = log E[exp(t (X + minsep))], the count N in a time g has

        E[exp(-s N)] <= exp(-t g) E[exp(t X)] (1 - t overrun).
        """
        tilts, moments = self._tilts, self._log_moments
        discounts = moments + tilts * self._minsep_us
        shared = (discounts * (instances - 1) - math.log(error)) / attempts[:, None]
        own = moments + np.log1p(-tilts * self._overrun_us)
        times_us: Floats = ((shared + own) / tilts).min(axis=1)
        return times_us

    def _by_table(self, instances: int, attempts: Floats, error: float, high: Floats) -> Floats:
        """Shortens the times in `high`, which are known to be enough."""
        counts = np.arange(2 * _FEW)[:, None]
        # E[z^N] = 1 - (1 - z) sum(z^k P[N > k]), which keeps its precision for z close to 1.
        weights = np.expm1(-_DISCOUNTS) * np.exp(-_DISCOUNTS * counts) * (1 - _ROUNDING)
        low = np.zeros(len(high))
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            logs = attempts[:, None] * np.log1p(self._at_least(middle) @ weights)
            is_enough = (logs + _DISCOUNTS * (instances - 1)).min(axis=1) <= math.log(error)
            low, high = np.where(is_enough, low, middle), np.where(is_enough, middle, high)
        return high

    def _at_least(self, generation_us: Floats) -> Floats:
        """A row for each time: the chances of at least 1, 2, 3 and so on packets."""
        rests = np.arange(2 * _FEW)
        waiting_us = generation_us[:, None] - rests * self._minsep_us
        steps = (waiting_us * (_STEPS_A_WAIT / self._wait_us)).clip(0, _FEW * _STEPS_A_WAIT)
        chances = self._sums[rests, steps.astype(np.intp)]
        chances[:, 0] = self._odds.probabilities(generation_us / self._stretch)
        return chances

    @cached_property
    def _sums(self) -> Floats:
        """Row k has the distribution of k + 1 waits together, each rounded up to a whole step."""
        steps = np.arange(_FEW * _STEPS_A_WAIT + 1, dtype=np.float64)
        step_us = self._wait_us / _STEPS_A_WAIT / self._stretch
        table = np.empty((2 * _FEW, len(steps)))
        table[0] = self._odds.probabilities(steps * step_us)
        size = fft.next_fast_len(2 * len(steps), real=True)
        one_more = fft.rfft(np.diff(table[0], prepend=0), size)
        for row in range(1, len(table)):
            table[row] = fft.irfft(fft.rfft(table[row - 1], size) * one_more, size)[: len(steps)]
        return (table - _ROUNDING).clip(0, 1)


# One that has made its table takes 3 MB.
renewal_of = lru_cache(maxsize=32)(Renewal)


def _wait(odds: Odds, stretch: float) -> tuple[float, Floats, Floats]:
    """Of the wait X for a packet: its mean, some tilts t, and log E[exp(t X)] for each."""
    if odds.is_poisson and odds.pairs == 1:
        rate = odds.rate_hz / SECOND_US
        return 1 / rate, _TILTS * rate, -np.log1p(-_TILTS)
    nearly_sure_us = float(odds.generation_us(np.array([1 - _UNLIKELY]))[0])
    end_us = min(odds.settled_us(), nearly_sure_us)
    times_us = np.linspace(0, end_us, 1025 if odds.is_poisson else 3073)
    chances = odds.probabilities(times_us)
    # The rest is taken as exponential. Pairs in hand never delay a packet, so in the long run it
    # comes at least as fast as it has on average so far.
    rate = -math.log1p(-chances[-1]) / end_us
    if end_us < nearly_sure_us:
        rate = max(rate, odds.final_hazard_per_us())
    if rate < 1e-100:
        return math.inf, _TILTS, _TILTS
    masses, left, tilts = np.diff(chances), 1 - chances[-1], _TILTS * rate
    mean_us = masses @ times_us[1:] + left * (end_us + 1 / rate)
    beyond = np.expm1(tilts * end_us - np.log1p(-_TILTS))
    moments = np.log1p(np.expm1(tilts[:, None] * times_us[1:]) @ masses + left * beyond)
    return float(mean_us) * stretch, tilts / stretch, moments
