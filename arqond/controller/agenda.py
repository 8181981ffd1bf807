"""Who has what and when, and what is free: the calendar as people ask about it."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from arqond.controller.admission.calibrations import calibration_faults
from arqond.controller.state import State
from arqond.controller.upkeep import Upkeep
from arqond.demands.archive import Period
from arqond.demands.record import Record
from arqond.model.network import Path
from arqond.model.reason import Code, Refusal
from arqond.model.spans import FOREVER, Span, clipped
from arqond.model.task import Task
from arqond.network.routing import check_ends, components_named
from arqond.scheduler.calibrations import Slot
from arqond.scheduler.profile import Profile, aligned

_ROUTES = 8


class Room(NamedTuple):
    span: Span
    free: float
    bottleneck: str | None
    maintenance: str | None


class Agenda:
    def __init__(self, state: State) -> None:
        self._state = state
        self.usage = state.usage.totals

    @property
    def upkeep(self) -> Upkeep:
        return self._state.upkeep

    def calibration_faults(self) -> dict[str, str]:
        return calibration_faults(self._state)

    def components(self, name: str) -> tuple[str, ...]:
        return components_named(self._state.network, name)

    def bookings(
        self, components: set[str] | None, span: Span, after: int
    ) -> Iterator[tuple[Record, list[Span]]]:
        """In order of id, each with its periods that overlap the span.

        An ended demand shows up to its end. Only its last revision is known.
        """
        first, last = span
        period = Period(span, self._state.settings.interval_us, components)
        for record in self._state.ledger.booked(period, after):
            task = record.agreement and record.agreement.task
            if not task or task.first_interval > last or task.last_interval < first:
                continue
            if components is not None and components.isdisjoint(task.path):
                continue
            end = self._state.interval_at(record.changed_us) if record.status.ended else FOREVER
            if found := _whole_periods(task, span, end):
                yield record, found

    def room(self, source: str, destination: str, span: Span) -> Iterator[Room]:
        """On the pair's emptiest route and channels, from the open interval on."""
        state, manager = self._state, self._state.network_manager
        if reason := check_ends(manager, source, destination):
            raise Refusal(reason.code, reason.message)
        if not (paths := [each.path for each in manager.routes_ahead(source, destination)]):
            raise Refusal(Code.NO_PATH, f"no path joins {source} and {destination}")
        spans = clipped([span], state.open_interval)
        return self._room(paths[:_ROUTES], spans[0]) if spans else iter(())

    def room_on(self, component: str, span: Span) -> list[Room]:
        """On its emptiest channel, from the open interval on."""
        spans = clipped([span], self._state.open_interval)
        return list(self._room([(component,)], spans[0])) if spans else []

    def _room(self, paths: list[Path], span: Span) -> Iterator[Room]:
        state, interval_us = self._state, self._state.settings.interval_us
        # In a tie the bottleneck is not an end node.
        names = list(dict.fromkeys(name for path in paths for name in path[1:-1] + path))
        planned = [each for each in state.upkeep.maintenance if set(each.components) & set(names)]
        outages = [Profile.covering(each.outage.spans(*span), span) for each in planned]
        counts = state.channels_in_use(names)
        emptiest = (state.calendar.least_load(name, counts.get(name, 1), span) for name in names)
        edges, values = aligned([*emptiest, *outages])
        loads, out = values[: len(names)] / interval_us, values[len(names) :] > 0
        for name, slot in state.upkeep.slots.items():
            if isinstance(slot, Slot) and slot.whole_intervals:
                rows = np.isin(names, state.network.calibrations[name].components)
                loads[rows] += (1 - loads[rows]) * slot.share
        for each, is_out in zip(planned, out, strict=True):
            loads[np.ix_(np.isin(names, each.components), is_out)] = np.inf
        places = [np.flatnonzero(np.isin(names, path)) for path in paths]
        fullest = np.stack([rows[loads[rows].argmax(axis=0)] for rows in places])
        stretches = np.arange(len(edges) - 1)
        chosen = fullest[loads[fullest, stretches].argmin(axis=0), stretches]
        load = loads[chosen, stretches]
        cuts = np.flatnonzero((load[1:] != load[:-1]) | (chosen[1:] != chosen[:-1])) + 1
        for at, end in pairwise([0, *cuts.tolist(), len(stretches)]):
            name = names[chosen[at]]
            causes = (
                p.name for p, o in zip(planned, out, strict=True) if o[at] and name in p.components
            )
            found = int(edges[at]), int(edges[end]) - 1
            yield Room(
                found, max(1 - float(load[at]), 0), name if load[at] else None, next(causes, None)
            )


def _whole_periods(task: Task, span: Span, end: int) -> list[Span]:
    """Those that overlap the span. A task can last years, so it is looked at only as they reach."""
    (first, last), reach = span, 16
    while True:
        seen = task.periods(first - reach, min(last + reach, end))
        found = [each for each in seen if each[0] <= last and each[1] >= first]
        if not found or first - reach < found[0][0] <= found[-1][1] < last + reach:
            return found
        reach *= 16
