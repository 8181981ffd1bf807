"""The long-run rate of links that wait for each other, quickly enough for the event loop."""

import math
from functools import lru_cache

import numpy as np

from arqond.model.network import Chain
from arqond.network.drift import MIN_RATE_HZ

_STEPS = np.linspace(0, 1, 257) ** 3


@lru_cache(maxsize=4096)
@np.errstate(over="ignore")
def chain_of(
    rates_hz: tuple[float, ...], memory_s: float | None, swap_success: float, delay_s: float
) -> Chain:
    """Its rate is exact if no pair is dropped, or else an estimate. No promise rests on it."""
    rates_hz = tuple(sorted(rates_hz))
    times_s = _STEPS * min(memory_s or math.inf, 40 / rates_hz[0])
    waiting = 1 - np.prod(-np.expm1(-np.outer(rates_hz, times_s)), axis=0)
    middles = 1 - np.prod(-np.expm1(-np.outer(rates_hz, times_s[1:] + times_s[:-1]) / 2), axis=0)
    round_s = delay_s + float(np.diff(times_s) @ (waiting[1:] + 4 * middles + waiting[:-1])) / 6
    if memory_s and waiting[-1]:
        round_s += float(waiting[-1]) * memory_s / _steady_rate(rates_hz, memory_s)
    rate_hz = max(swap_success / round_s, MIN_RATE_HZ**2 / 2)
    return Chain(rates_hz, memory_s, swap_success, delay_s, rate_hz)


def _steady_rate(rates_hz: tuple[float, ...], memory_s: float) -> float:
    """In a memory time. Each link in turn, from the fastest, tries to meet all faster ones."""
    rate, *slower = (each * memory_s for each in reversed(rates_hz))
    all_hold = rate / (1 + rate)
    for own in slower:
        meets_later = (1 - all_hold) * -math.expm1(-rate)
        rate = max((all_hold + meets_later) / (1 / own + meets_later / rate), 1e-200)
        all_hold *= own / (1 + own)
    return rate
