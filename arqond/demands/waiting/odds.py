"""The waiting model as sizing sees it."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from arqond.demands.probability import Floats
from arqond.demands.waiting.packets import packet_wait
from arqond.demands.waiting.pairs import pair_wait
from arqond.demands.waiting.wait import NEVER, Wait
from arqond.model.network import Chain
from arqond.model.time import SECOND_US

_HOPELESS_HZ = 1e-30


@dataclass(frozen=True)
class WaitingOdds:
    """`Odds` for a chain whose time is stretched, so that it delivers `rate_hz`."""

    pairs: int
    window_us: int
    rate_hz: float
    chain: Chain

    is_poisson: ClassVar[bool] = False

    def probability(self, generation_us: int) -> float:
        return math.nextafter(float(self.probabilities(np.array([generation_us], float))[0]), 0.0)

    def probabilities(self, generation_us: Floats) -> Floats:
        return self._wait.chances(generation_us * self._seconds_a_us)

    def generation_us(self, probability: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return self._wait.quantiles_s(probability) / self._seconds_a_us

    def settled_us(self) -> float:
        return float(self._wait.times_s[-1]) / self._seconds_a_us

    def final_hazard_per_us(self) -> float:
        return self._wait.slope_hz * self._seconds_a_us

    @cached_property
    def _seconds_a_us(self) -> float:
        """Of the chain's own time."""
        if self.rate_hz < _HOPELESS_HZ:
            return 1
        return self.rate_hz / (self.chain.rate_hz or 1 / pair_wait(self.chain).mean_s) / SECOND_US

    @cached_property
    def _wait(self) -> Wait:
        if self.rate_hz < _HOPELESS_HZ:
            return NEVER
        window_s = self.window_us * self._seconds_a_us if self.pairs > 1 else 0
        return packet_wait(self.chain, self.pairs, window_s)
