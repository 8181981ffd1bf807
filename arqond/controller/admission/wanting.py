"""The demands that a repair has left in want, and that more room or another path could help."""

from collections.abc import Iterable, Set
from typing import NamedTuple

from arqond.controller.admission.reach import expected_of
from arqond.controller.admission.standing import could_use_a_path, obstacle, working_routes
from arqond.controller.state import State
from arqond.demands.record import Record
from arqond.model.network import Route
from arqond.policies import POLICIES


class _Want(NamedTuple):
    shortfall_us: float
    """Roughly, how much more of each interval it needs."""
    components: frozenset[str]
    """Where room could help it. A booking that is only at risk has no claim to any."""


class Wanting:
    def __init__(self, state: State) -> None:
        self._state = state
        self._upkeep = state.upkeep
        self._wants: dict[int, _Want] = {}

    def ids(self) -> Set[int]:
        live = self._state.ledger.live
        self._wants = {id: want for id, want in self._wants.items() if id in live}
        return self._wants.keys()

    def note(self, demand_id: int) -> None:
        """After each of its repairs."""
        state, record = self._state, self._state.ledger.live.get(demand_id)
        self._wants.pop(demand_id, None)
        if record and could_use_a_path(state, record):
            self._wants[demand_id] = _want_of(state, record)

    def have_a_claim_on(self, routes: Iterable[Route]) -> bool:
        names, live = {name for route in routes for name in route.path}, self._state.ledger.live
        wants = self._wants.items()
        return any(id in live and not names.isdisjoint(want.components) for id, want in wants)

    def claimants(self) -> list[int]:
        """Of the room that has come free since the last call. Those that need least go first."""
        state, vacated = self._state, self._state.calendar.take_vacated()
        is_upkeep_new, self._upkeep = self._upkeep is not state.upkeep, state.upkeep
        if not (vacated or is_upkeep_new):
            return []
        # Filling classes wait for each other, so there any room may be of use to anyone.
        is_anywhere = is_upkeep_new or not POLICIES[state.settings.policy].keeps_a_calendar
        self.ids()
        claims = [
            (shortfall_us, id)
            for id, (shortfall_us, components) in self._wants.items()
            if components and (is_anywhere or not components.isdisjoint(vacated))
        ]
        return [id for _, id in sorted(claims)]


def _want_of(state: State, record: Record) -> _Want:
    agreement = record.agreement
    assert agreement
    if not record.is_without_promise:
        return _Want(0, frozenset())
    paths = [agreement.task.path, *(each.path for each in working_routes(state, record.demand))]
    components = frozenset(name for path in paths for name in path)
    # One that does not run at all comes before any that does.
    if obstacle(state, agreement):
        return _Want(-1, components)
    if record.demand.share is not None:
        wanted_us = record.demand.share * state.settings.interval_us
    else:
        wanted_us = agreement.task.busy_us * record.missing / (expected_of(state, agreement) + 1)
    return _Want(max(wanted_us - agreement.task.busy_us, 0), components)
