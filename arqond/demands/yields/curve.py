"""How a yield follows its path's rate, closely enough to tell the rate from the yield.

Count a yield as so many trials that each give a packet or none. The hazard of one trial, -log of
the chance of none, then goes nearly as a power of the rate. That is exact for one pair an attempt
on a buffered path. Elsewhere an estimate can be off, and the next revision's yield corrects it.
"""

import math
from functools import lru_cache

import numpy as np

from arqond.demands.need import odds_of
from arqond.demands.probability import PacketOdds
from arqond.model.demand import Demand
from arqond.model.network import Route
from arqond.model.task import Agreement
from arqond.model.time import SECOND_US

UNLIMITED = 1e6
"""Trials for each expected packet, where nothing limits their number: the Poisson distribution."""

_SLOWER = 0.7
_LEAST_POWER = 0.05
_MOST_STEEPNESS = 10


def hazard(packets: float, trials: float) -> float:
    return -math.log1p(-min(max(packets / trials, 1e-300), 1 - 1e-15))


def rescaled(packets: float, trials: float, rate_factor: float, power: float) -> float:
    """The packets to expect at another rate."""
    growth = math.exp(min(power * math.log(max(rate_factor, 1e-300)), 700))
    return -math.expm1(-hazard(packets, trials) * growth) * trials


def power_of(agreement: Agreement) -> float:
    demand, route = agreement.demand, agreement.route
    if demand.pairs == 1:
        return agreement.steepness
    generation_us = 0 if demand.stream else agreement.task.attempt_us - route.setup_us
    power = _power(demand.pairs, demand.window_us, route.rate_hz, generation_us)
    return agreement.steepness * power


def steepness_of(demand: Demand, route: Route, probability: float) -> float:
    """Links that wait make their pairs more evenly, so that a little less time costs more.

    This needs the path's model, and so is for the admission worker.
    """
    if route.chain is None or (demand.stream and demand.pairs == 1):
        return 1
    chance = min(float(f"{probability:.2g}"), 0.99) if demand.pairs == 1 else 0.5
    return _steepness(route, chance)


@lru_cache(maxsize=4096)
def _steepness(route: Route, chance: float) -> float:
    odds = odds_of(1, 1, route)
    slower = float(odds.probabilities(_SLOWER * odds.generation_us(np.array([chance])))[0])
    return min(max(math.log(hazard(slower, 1) / hazard(chance, 1), _SLOWER), 1), _MOST_STEEPNESS)


@lru_cache(maxsize=4096)
def _power(pairs: int, window_us: int, rate_hz: float, generation_us: int) -> float:
    """With no time, that of a stream, whose hazard goes as one over its wait for a packet."""

    def hazard_at(rate_hz: float) -> float:
        odds = PacketOdds(pairs, window_us, rate_hz)
        if generation_us:
            return hazard(odds.probability(generation_us), 1)
        return max(SECOND_US / float(odds.generation_us(np.array([0.6]))[0]), 1e-300)

    power = math.log(hazard_at(_SLOWER * rate_hz) / hazard_at(rate_hz), _SLOWER)
    return min(max(power, _LEAST_POWER), pairs)
