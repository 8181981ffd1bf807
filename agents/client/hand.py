"""The attempt that one loop of the program is running."""

from agents.client.demand import Demand, Owner
from agents.timetable import Attempt


class Hand:
    """It lives as long as the loop's iterator, so its end shows that the loop was left."""

    def __init__(self, node: Owner) -> None:
        self._node = node
        self._held: tuple[Demand, Attempt] | None = None

    def take(self, demand: Demand | None, attempt: Attempt) -> None:
        if demand is not None:
            demand.effort.take(attempt, self, self._node.now_us())
            self._held = demand, attempt

    def release(self) -> None:
        """The program asks for the next attempt, so it has finished this one."""
        if self._held is not None:
            (demand, attempt), self._held = self._held, None
            now_us = self._node.now_us()
            demand.effort.finish(attempt, now_us)
            if now_us // self._node.interval_us > attempt.interval:
                self._node.report_effort_soon(demand)
