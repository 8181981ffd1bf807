"""An end node's counts of attempts and packets, from the plane's outcomes."""

from dataclasses import asdict, dataclass
from weakref import WeakKeyDictionary

from agents import Demand, EndNode
from agents.timetable import CLOCK_TOLERANCE_US
from hardware_stubs.plane.messages import Outcome, Outcomes


@dataclass
class _Effort:
    attempts: int = 0
    generation_us: int = 0
    through_us: int = 0


class Counts:
    """Packets are reported as they come, and all counts as they stood when an interval ended.

    Only attempts that the plane played are counted. One for which any party was late or absent
    says nothing about the path, and must not look like one that failed.
    """

    def __init__(self, node: EndNode) -> None:
        self._node = node
        self._efforts: WeakKeyDictionary[Demand, _Effort] = WeakKeyDictionary()
        self._through_us = 0

    @property
    def is_behind(self) -> bool:
        """Whether an interval has ended that the plane has yet to finish telling of."""
        node = self._node
        return bool(node.demands) and node.now_us() >= self._through_us + node.interval_us

    def take(self, news: Outcomes) -> None:
        for outcome in news.outcomes:
            self._report_before(outcome.end_us - 1)
            demand = self._node.demand(outcome.demand)
            # The partner may have ended it on outcomes that reach this node a moment later.
            if demand is not None and not demand.complete:
                self._count(demand, outcome)
        self._report_before(news.through_us)

    def _count(self, demand: Demand, outcome: Outcome) -> None:
        made = outcome.packets if outcome.fidelity >= demand.view.min_fidelity else 0
        # An application stops once it has enough, even in the middle of an attempt.
        used = min(made, demand.view.instances - demand.counted)
        effort = self._effort_of(demand)
        effort.attempts += 1
        effort.generation_us += (
            outcome.generation_us * used // made if made else outcome.generation_us
        )
        demand.add_packets(used)
        if demand.complete:
            # To leave out the very interval that finishes a demand would make its path look poor.
            self._report(demand, outcome.end_us)

    def _report_before(self, moment_us: int) -> None:
        boundary_us = moment_us - moment_us % self._node.interval_us
        if boundary_us > self._through_us:
            self._through_us = boundary_us
            for demand in self._node.demands:
                if demand.status.decided and not demand.complete:
                    self._report(demand, boundary_us)

    def _report(self, demand: Demand, through_us: int) -> None:
        node, effort = self._node, self._effort_of(demand)
        # The plane's clock may be ahead of this node's, or have stepped back.
        is_timely = effort.through_us <= through_us <= node.now_us() + CLOCK_TOLERANCE_US
        if is_timely and node.takes_efforts():
            effort.through_us = through_us
            demand.report(demand.counted, **asdict(effort))

    def _effort_of(self, demand: Demand) -> _Effort:
        """After a restart it counts on from what the controller has."""
        if demand not in self._efforts:
            told = demand.view.efforts.get(self._node.name)
            counts = (told.attempts, told.generation_us, told.through_us) if told else ()
            self._efforts[demand] = _Effort(*counts)
        return self._efforts[demand]
