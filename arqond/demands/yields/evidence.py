"""Tells a low yield, and a recovery from one, from bad and good luck.

As in the drift test, each run of the latest evidence is pooled and held against a Chernoff bound.
"""

import math
import operator
from typing import NamedTuple

from arqond.demands.yields.curve import hazard

FALSE_ALARM = 1e-10
"""The chance, at most, that luck passes one test."""
RUNS_TESTED = 64
TOLERANCE = 0.005
"""Of a yield, for the rounding in what is expected."""
CAUTION = 2
"""An estimate of the rate is given so many standard errors to either side."""


class Yield(NamedTuple):
    """Of some attempts that the whole path ran. Every field adds up."""

    packets: float = 0
    bound: float = 0
    """The packets that they are held against."""
    trials: float = 0
    expected: float = 0
    """At the rate that they were sized for."""
    log_rates: float = 0
    powers: float = 0
    """The log of that rate, and the power of their curve, each times `expected`."""

    def rates_hz(self) -> tuple[float, float]:
        """A cautious and a hopeful estimate of what the path really gives."""
        spread = CAUTION * math.sqrt(self.packets * max(1 - self.packets / self.trials, 0) + 1)
        fewest = min(max(self.packets - spread, self.packets / 2, 0.5), self.trials - 0.5)
        return self._rate_hz(fewest), self._rate_hz(self.packets + spread)

    def _rate_hz(self, packets: float) -> float:
        ratio = hazard(packets, self.trials) / hazard(self.expected, self.trials)
        log_rate = self.log_rates / self.expected + math.log(ratio) * self.expected / self.powers
        return math.exp(min(log_rate, 100))


_NONE = Yield()


def surprise(packets: float, expected: float, trials: float) -> float:
    """Luck gives a count this far from the expected with a chance of at most exp(-surprise)."""
    if not 0 < expected < trials:
        return 0
    packets = min(packets, trials)
    hits = packets * math.log(packets / expected) if packets else 0
    misses = (packets - expected) / (trials - expected)
    return hits + ((trials - packets) * math.log1p(-misses) if misses < 1 else 0)


class Evidence:
    """That a path gives fewer packets than their bounds (`sign` -1), or more (1)."""

    def __init__(self, sign: int) -> None:
        self._sign = sign
        self._totals = [_NONE]
        """Summed from the oldest on, up to each place where a run may begin."""

    def clear(self) -> None:
        self._totals = [_NONE]

    def add(self, latest: Yield) -> Yield | None:
        """Returns the run that luck explains least, if it cannot. Evidence is used only once."""
        whole = Yield(*map(operator.add, self._totals[-1], latest))
        is_suspect = self._sign * (whole.packets - whole.bound) > 0
        best = self._most_surprising(whole) if is_suspect else None
        # What is on the right side of its bounds could only weaken a later run.
        if best or not is_suspect:
            self.clear()
        else:
            self._totals.append(whole)
        if len(self._totals) > RUNS_TESTED:
            # Old runs are thinned and not dropped, so that a trickle of packets adds up too.
            del self._totals[1 : RUNS_TESTED // 2 : 2]
        return Yield(*map(operator.sub, whole, best)) if best else None

    def _most_surprising(self, whole: Yield) -> Yield | None:
        """Where that run begins, if luck does not explain it."""
        best, threshold, sign = None, -math.log(FALSE_ALARM), self._sign
        most_excess = whole.packets - whole.bound
        for before in reversed(self._totals):
            packets, bound = whole.packets - before.packets, whole.bound - before.bound
            trials = whole.trials - before.trials
            # A surprise is at most the excess squared over the variance. No run has more excess
            # than the whole, and a longer one has more variance.
            if most_excess * most_excess * trials < threshold * bound * (trials - bound):
                break
            if sign * (packets - bound) > 0 and whole.expected > before.expected:
                found = surprise(packets, bound, trials)
                if found > threshold:
                    best, threshold = before, found
        return best
