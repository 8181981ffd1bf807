"""A policy is one object: it sizes demands, and makes the planner that finds them room.

To add one, write a class that follows `Policy`, name it in `PolicyName`, and list it in `POLICIES`.
"""

from collections.abc import Mapping
from typing import Protocol

from arqond.demands.sizing import SizingRule
from arqond.model.network import Partition
from arqond.model.settings import PolicyName
from arqond.policies.direct import Direct
from arqond.policies.packed import Packed
from arqond.scheduler.planner import Planner


class Policy(SizingRule, Protocol):
    keeps_a_calendar: bool
    """Whether a task holds room only when it is served, so that pausing it can help."""
    steers_bonus: bool
    """Whether bonus time goes by how far demands are from their counts, or by plain round robin."""

    def planner(self, interval_us: int, partition: Partition) -> Planner:
        """An empty one. It is imported only here, to keep numba out of the daemon's process."""

    def can_take_over(self, plan_of: PolicyName | None) -> bool:
        """Whether its planner can hold any plan that the named policy made."""


POLICIES: Mapping[PolicyName, Policy] = {PolicyName.PACKED: Packed(), PolicyName.DIRECT: Direct()}
