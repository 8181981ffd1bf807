"""The figures that a set of runs gives, each with a 95% confidence interval."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import TypeVar

import numpy as np
from scipy import special

from arqond.simulation.engine.tally import CLASSES, Totals
from arqond.simulation.scenario.study import Run

_TAIL = 0.025

Key = TypeVar("Key", bound=Hashable)


@dataclass(frozen=True)
class Estimate:
    value: float
    low: float | None = None
    high: float | None = None
    """One run gives no interval."""

    def format(self, decimals: int) -> str:
        value = f"{self.value:.{decimals}f}"
        if self.low is None:
            return value
        return f"{value} ({self.low:.{decimals}f}-{self.high:.{decimals}f})"


@dataclass(frozen=True)
class Measure:
    """One field of the totals over another, both summed over the runs."""

    title: str
    numerator: str
    denominator: str
    decimals: int
    is_share: bool = False

    def of(self, runs: Sequence[Totals]) -> Estimate | None:
        tops = [getattr(totals, self.numerator) for totals in runs]
        bottoms = [getattr(totals, self.denominator) for totals in runs]
        estimate = ratio(tops, bottoms)
        if not (self.is_share and estimate) or estimate.low is None or estimate.high is None:
            return estimate
        # Runs with no miss at all agree perfectly, which does not make a miss impossible.
        low, high = _clopper_pearson(sum(tops), sum(bottoms))
        return Estimate(estimate.value, min(estimate.low, low), min(max(estimate.high, high), 1.0))

    def shown(self, runs: Sequence[Totals]) -> str:
        estimate = self.of(runs)
        return estimate.format(self.decimals) if estimate else "-"


MEASURES = {
    "share_accepted": Measure("accepted / submitted", "accepted", "submitted", 3, True),
    "share_satisfied": Measure("satisfied / accepted", "satisfied", "accepted", 4, True),
    "satisfied_per_day": Measure("satisfied a day", "satisfied", "days", 1),
    "service_to_expiry": Measure(
        "time to service / to expiry", "service_to_expiry_sum", "satisfied", 2
    ),
    "share_bonus": Measure("bonus / all attempts", "bonus_attempts", "attempts", 2, True),
    "egi_load": Measure("reserved EGI time", "egi_load_sum", "intervals", 2),
    "egi_useful": Measure("useful EGI time", "egi_useful_sum", "intervals", 2),
    **{
        f"tasks_{kind}": Measure(f"active {kind} tasks", f"task_intervals_{kind}", "intervals", 1)
        for kind in CLASSES
    },
    **{
        f"share_accepted_{kind}": Measure(
            f"{kind} accepted / submitted", f"accepted_{kind}", f"submitted_{kind}", 3, True
        )
        for kind in CLASSES
    },
    **{
        f"accepted_per_day_{kind}": Measure(
            f"{kind} tasks accepted a day", f"accepted_{kind}", "days", 1
        )
        for kind in CLASSES
    },
    **{
        f"share_{fate}": Measure(f"{fate} / accepted", fate, "accepted", 3, True)
        for fate in ("kept", "moved", "cancelled")
    },
}


def ratio(tops: Sequence[float], bottoms: Sequence[float]) -> Estimate | None:
    """Runs are independent, and the demands within one are not: so the spread is between runs."""
    total, count = sum(bottoms), len(bottoms)
    if not total:
        return None
    value = sum(tops) / total
    if count < 2:
        return Estimate(value)
    squares = sum((top - value * bottom) ** 2 for top, bottom in zip(tops, bottoms, strict=True))
    error = math.sqrt(squares * count / (count - 1)) / total
    margin = float(special.stdtrit(count - 1, 1 - _TAIL)) * error
    return Estimate(value, max(value - margin, 0.0), value + margin)


def allowed_misses(accepted: int, service_error: float) -> int:
    """The 99.9th percentile of Binomial(accepted, service_error). More misses break the promise."""
    at_most = special.bdtr(np.arange(accepted), accepted, service_error)
    return int(np.searchsorted(at_most, 0.999))


def grouped(results: Mapping[Run, Totals], key: Callable[[Run], Key]) -> dict[Key, list[Totals]]:
    groups = defaultdict(list)
    for run, totals in results.items():
        groups[key(run)].append(totals)
    return dict(groups)


def summed(runs: Sequence[Totals]) -> Totals:
    return Totals(*(sum(getattr(each, field.name) for each in runs) for field in fields(Totals)))


def _clopper_pearson(hits: int, trials: int) -> tuple[float, float]:
    low = special.betaincinv(hits, trials - hits + 1, _TAIL) if hits else 0
    high = special.betaincinv(hits + 1, trials - hits, 1 - _TAIL) if hits < trials else 1
    return float(low), float(high)
