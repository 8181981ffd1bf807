"""Tells a real drift of a rate or a fidelity from noise.

Every run of the latest reports is pooled and tested against the believed value with a Chernoff
bound, so a slow drift adds up and a sudden one is not diluted by what went before.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from arqond.model.time import to_seconds

FALSE_ALARM = 1e-10
"""The chance, at most, that noise passes one test."""
REPORTS_KEPT = 128
RATE_TOLERANCE = 0.02
FIDELITY_TOLERANCE = 0.002
CAUTION = 2
"""A new value is set this many standard errors below the estimate."""
MIN_RATE_HZ, MAX_RATE_HZ = 1e-15, 1e9
MIN_FIDELITY = 0.25

_Reports = deque[tuple[float, float]]
"""Each a total and its weight: pairs and seconds, or summed fidelity and samples."""


@dataclass(frozen=True)
class Measurement:
    pairs: int = 0
    duration_us: int = 0
    fidelity: float | None = None
    fidelity_samples: int = 0


class Evidence:
    """The recent reports on one link or path."""

    def __init__(self) -> None:
        self._counts: _Reports = deque(maxlen=REPORTS_KEPT)
        self._fidelities: _Reports = deque(maxlen=REPORTS_KEPT)

    def new_rate(self, believed_hz: float, measurement: Measurement) -> float | None:
        if not measurement.duration_us:
            return None
        believed_hz = max(believed_hz, MIN_RATE_HZ)
        self._counts.append((measurement.pairs, to_seconds(measurement.duration_us)))

        def divergence(rate_hz: float) -> float:
            if abs(rate_hz - believed_hz) <= RATE_TOLERANCE * believed_hz:
                return 0
            return believed_hz - rate_hz + _log_ratio(rate_hz, believed_hz)

        if not (run := _surprising_run(self._counts, divergence)):
            return None
        pairs, seconds = run
        cautious_pairs = max(pairs - CAUTION * math.sqrt(pairs), pairs / 2, 0.5)
        return min(cautious_pairs / seconds, MAX_RATE_HZ)

    def new_fidelity(self, believed: float, measurement: Measurement) -> float | None:
        if measurement.fidelity is None or not measurement.fidelity_samples:
            return None
        samples: float = measurement.fidelity_samples
        self._fidelities.append((measurement.fidelity * samples, samples))
        believed = min(believed, 1 - FIDELITY_TOLERANCE / 2)

        def divergence(mean: float) -> float:
            if abs(max(mean, MIN_FIDELITY) - believed) <= FIDELITY_TOLERANCE:
                return 0
            return _log_ratio(mean, believed) + _log_ratio(1 - mean, 1 - believed)

        if not (run := _surprising_run(self._fidelities, divergence)):
            return None
        total, samples = run
        mean = min(total / samples, 1)
        return max(mean - CAUTION * math.sqrt(mean * (1 - mean) / samples), MIN_FIDELITY)


def _surprising_run(
    reports: _Reports, divergence: Callable[[float], float]
) -> tuple[float, float] | None:
    """The pooled run that noise explains least, if it cannot. Evidence is used only once."""
    best, threshold = None, -math.log(FALSE_ALARM)
    total = weight = 0.0
    for report_total, report_weight in reversed(reports):
        total += report_total
        weight += report_weight
        if (exponent := weight * divergence(total / weight)) > threshold:
            best, threshold = (total, weight), exponent
    if best:
        reports.clear()
    return best


def _log_ratio(observed: float, believed: float) -> float:
    return observed * math.log(observed / believed) if observed > 0 else 0
