"""The paper's policy: Hoeffding's bound, and the one size that spans the least time."""

import math
from collections.abc import Iterator

import numpy as np

from arqond.demands.probability import Floats
from arqond.model.network import Partition
from arqond.model.settings import PolicyName, Settings
from arqond.model.task import Times
from arqond.scheduler.planner import Planner


class Direct:
    keeps_a_calendar = False
    steers_bonus = False

    def miss_chance(self, instances: int, trials: int, probability: float) -> float:
        return math.exp(-2 * max(trials * probability - instances, 0) ** 2 / trials)

    def required_probability(self, instances: int, trials: Floats, error: float) -> Floats:
        surplus: Floats = np.sqrt(trials * -math.log(error) / 2)
        return (instances + surplus) / trials

    def choose(
        self, allocations: Times, attempt_us: Floats, span_us: Floats, settings: Settings
    ) -> Iterator[int]:
        yield int(span_us.argmin())

    def planner(self, interval_us: int, partition: Partition) -> Planner:
        from arqond.scheduler.direct.planner import DirectPlanner

        return DirectPlanner(interval_us, partition)

    def can_take_over(self, plan_of: PolicyName | None) -> bool:
        """Filling classes hold few of the plans that another policy makes."""
        return plan_of in (None, PolicyName.DIRECT)
