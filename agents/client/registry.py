"""The demands that an end node knows of. Repeated and outdated pushes stop here."""

from collections.abc import Iterator
from contextlib import contextmanager
from weakref import WeakSet

from agents.client.demand import ChangeQueue, Demand, Owner
from agents.errors import Refused
from arqond.model.demand import Status
from arqond.model.reason import Code
from arqond.protocol.requests import Terms
from arqond.protocol.views import DemandView

ENDED_KEPT = 4096


class DemandRegistry:
    def __init__(self, owner: Owner) -> None:
        self.live: dict[int, Demand] = {}
        self.unclaimed: dict[int, Demand] = {}
        """Live demands that the program has neither submitted nor been handed."""
        self.queues: WeakSet[ChangeQueue] = WeakSet()
        self._ended: dict[int, Demand] = {}
        self._submitting: list[tuple[str, str]] = []
        """The peer and session of each submission that awaits its reply."""
        self._owner = owner

    def get(self, demand_id: int) -> Demand | None:
        return self.live.get(demand_id) or self._ended.get(demand_id)

    def prompt_sessions(self) -> set[str]:
        """The applications that add packets as they come, going by all of their demands."""
        known = [*self.live.values(), *self._ended.values()]
        prompt = {each.session for each in known if each.effort.prompt}
        return prompt - {each.session for each in known if each.effort.doubted}

    def take(self, view: DemandView) -> Demand:
        demand = self.get(view.id)
        if demand is not None and demand.view.submitted_us != view.submitted_us:
            # A daemon that began again with empty state has given the id to another demand.
            self.lose(demand)
            demand = None
        if demand is None:
            demand = self.live[view.id] = self.unclaimed[view.id] = Demand(view, self._owner)
        elif not demand.update(view):
            return demand
        for queue in self.queues:
            queue.views.append(view)
        if view.status.ended:
            self._retire(demand)
        return demand

    @contextmanager
    def submitting(self, terms: Terms) -> Iterator[None]:
        """A push can overtake the reply, so a demand that may be this one is held back."""
        self._submitting.append(pending := (terms.destination, terms.session))
        try:
            yield
        finally:
            self._submitting.remove(pending)

    def claim(self) -> Demand | None:
        """The oldest incoming demand that has an agreement."""
        for demand in self.unclaimed.values():
            agreed = demand.status in (Status.ACCEPTED, Status.SUSPENDED)
            if agreed and (demand.peer, demand.session) not in self._submitting:
                return self.unclaimed.pop(demand.id)
        return None

    def lose(self, demand: Demand) -> None:
        message = f"the daemon no longer knows demand {demand.id}"
        demand.interrupt(Refused(Code.UNKNOWN_DEMAND, message))
        for table in (self.live, self.unclaimed, self._ended):
            if table.get(demand.id) is demand:
                del table[demand.id]

    def _retire(self, demand: Demand) -> None:
        self.live.pop(demand.id, None)
        self.unclaimed.pop(demand.id, None)
        self._ended[demand.id] = demand
        if len(self._ended) > ENDED_KEPT:
            del self._ended[next(iter(self._ended))]
