"""The default policy: the exact binomial tail, and the sizes that cost the least time."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from arqond.demands.need import SAFETY
from arqond.demands.probability import Floats
from arqond.model.network import Partition
from arqond.model.settings import PolicyName, Settings
from arqond.model.task import Times
from arqond.scheduler.planner import Planner

# It also offers the cheapest attempts that span no more than these shares of the interval.
_SPANS = (1.0, 0.5, 0.25)


class Packed:
    keeps_a_calendar = True
    steers_bonus = True

    def miss_chance(self, instances: int, trials: int, probability: float) -> float:
        return float(special.betaincc(instances, trials - instances + 1, probability))

    def required_probability(self, instances: int, trials: Floats, error: float) -> Floats:
        exact = special.betainccinv(instances, trials - instances + 1, error) * (1 + 1e-15)
        # scipy's inverse can be far off for some 1e8 trials or more (1.17, 1,000 instances).
        # The Poisson limit is safe, and close to exact just there.
        limit = special.gammainccinv(instances, error) / trials
        sound = special.betaincc(instances, trials - instances + 1, exact) < error * (1 + SAFETY)
        return np.where(sound, np.minimum(exact, limit), limit)

    def choose(
        self, allocations: Times, attempt_us: Floats, span_us: Floats, settings: Settings
    ) -> Iterator[int]:
        # An attempt uses up a share of the cap on attempts, as its length does of the interval.
        # Without that price, a path with no set-up time would get a flood of the shortest attempts.
        cost = allocations * (attempt_us + settings.interval_us / settings.max_attempts)
        for share in _SPANS:
            within = span_us <= share * settings.interval_us
            yield int(np.where(within, cost, np.inf).argmin() if within.any() else span_us.argmin())

    def planner(self, interval_us: int, partition: Partition) -> Planner:
        from arqond.scheduler.packed.planner import PackedPlanner

        return PackedPlanner(interval_us)

    def can_take_over(self, plan_of: PolicyName | None) -> bool:
        return True
