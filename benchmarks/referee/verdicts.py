"""Measures the links, and holds each promise against what its attempts deliver."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import sqrt
from statistics import fmean, stdev

from arqond.model.network import PathModel
from arqond.model.time import SECOND_US
from benchmarks.referee.attempts import Batch, Line, Packet
from benchmarks.referee.cases import Case
from benchmarks.referee.planning import Plan, plan
from benchmarks.referee.process import Play

_UNTIL_A_PAIR_US = 3600 * SECOND_US


@dataclass(frozen=True)
class Measurement:
    mean_us: float
    standard_error_us: float

    @property
    def rate_hz(self) -> float:
        """On the cautious side, by two standard errors."""
        return SECOND_US / (self.mean_us + 2 * self.standard_error_us)


@dataclass(frozen=True)
class Verdict:
    plan: Plan
    delivered: int

    @property
    def expected(self) -> float:
        return len(self.plan.generation_us) * self.plan.agreement.packets_per_attempt

    @property
    def is_kept(self) -> bool:
        return self.delivered >= self.plan.agreement.instances


def measure(play: Play, km: float, samples: int, seed: int) -> Measurement:
    """The time from a cold start to a pair, on one link by itself."""
    batch = Batch(f"{seed}, {km:g} km alone", Line((km,)), [_UNTIL_A_PAIR_US] * samples, Packet())
    times_us = [first for (first,) in play(batch)]
    return Measurement(fmean(times_us), stdev(times_us) / sqrt(samples))


def judge(
    play: Play, case: Case, rates_hz: Mapping[float, float], model: PathModel, seed: int
) -> Verdict:
    planned = plan(case, rates_hz, model)
    until = None if case.stream else case.packet
    batch = Batch(f"{seed}, {case}, {model}", case.line, planned.generation_us, until)
    return Verdict(planned, sum(map(case.packet.count, play(batch))))
