"""The days ahead as the page gets them. However much is booked, a row has a bounded size."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from heapq import nsmallest
from itertools import groupby, pairwise

import numpy as np

from arqond.controller.agenda import Room
from arqond.controller.upkeep import Upkeep
from arqond.model.spans import Span
from arqond.model.task import Task
from arqond.page.listing import Listing
from arqond.page.standing import Standing
from arqond.page.views import Json
from arqond.scheduler.calibrations import Slot

BOOKINGS_A_ROW = 60
GRAINS = 672
"""Nothing finer than this part of the period is told apart: a quarter of an hour in a week."""

Period = tuple[int, int]


class Days:
    """`edges_us` bound the columns. They come from the viewer, whose days may be any zone's."""

    def __init__(self, listing: Listing, upkeep: Upkeep, edges_us: Sequence[int]) -> None:
        self._overview, self._live, self._upkeep = listing.overview, listing.live, upkeep
        self._edges_us, self._interval_us = edges_us, listing.overview.settings.interval_us
        self._grain_us = -(-(edges_us[-1] - edges_us[0]) // GRAINS)
        first = max(edges_us[0] // self._interval_us, self._overview.current_interval)
        self.span: Span = first, (edges_us[-1] - 1) // self._interval_us

    def view(self, rooms: Mapping[str, list[Room]]) -> Json:
        """A row for each component in `rooms`."""
        booked: dict[str, list[tuple[Standing, Task]]] = {name: [] for name in rooms}
        for each in self._live:
            if (agreement := each.record.agreement) and self._overlap(task := agreement.task) > 0:
                for name in booked.keys() & task.path:
                    booked[name].append((each, task))
        bookings: dict[int, Json] = {}
        rows = []
        for name, room in rooms.items():
            largest = self._shown(booked[name])
            bookings |= {t.id: self._booking(it, t) for it, t in largest if t.id not in bookings}
            row = {"name": name, "bookings": [task.id for _, task in largest]}
            rows.append(row | {"booked": len(booked[name])} | self._free(room))
        return {
            "rows": rows,
            "bookings": list(bookings.values()),
            "maintenance": [
                {
                    "name": each.name,
                    "components": here,
                    "periods": self._periods(each.outage.spans(*self.span)),
                }
                for each in self._upkeep.maintenance
                if (here := [name for name in each.components if name in rooms])
            ],
            "calibrations": [
                {"name": name, "components": here, "periods": self._runs(slot)}
                for name, each in self._overview.network.calibrations.items()
                if isinstance(slot := self._upkeep.slots.get(name), Slot)
                and (here := [it for it in each.components if it in rooms])
            ],
        }

    def _shown(self, booked: list[tuple[Standing, Task]]) -> list[tuple[Standing, Task]]:
        """Largest first. The columns take turns, so that no booked day is left looking empty."""
        booked = sorted(booked, key=lambda it: -self._size(it[1]))
        taken, turns = Counter[int](), []
        for _, task in booked:
            first = max(task.first_interval, self.span[0])
            column = bisect_right(self._edges_us, first * self._interval_us)
            taken[column] += 1
            turns.append(taken[column])
        places = nsmallest(BOOKINGS_A_ROW, range(len(booked)), key=turns.__getitem__)
        return [booked[place] for place in sorted(places)]

    def _overlap(self, task: Task) -> int:
        return min(task.last_interval, self.span[1]) + 1 - max(task.first_interval, self.span[0])

    def _size(self, task: Task) -> int:
        return self._overlap(task) * max(task.busy_us, 1)

    def _booking(self, standing: Standing, task: Task) -> Json:
        """It is paused wherever `periods` leave a gap in `whole`."""
        return {
            "id": task.id,
            "ends": standing.record.demand.ends,
            "marks": standing.marks,
            "share": task.busy_us / self._interval_us,
            "whole": self._periods([(task.first_interval, task.last_interval)])[0],
            "periods": self._periods(task.periods(*self.span)),
        }

    def _free(self, room: list[Room]) -> Json:
        """The mean in each column, and the periods that are not all free, at their fullest."""
        if not room:
            return {"free": [None] * (len(self._edges_us) - 1), "reserved": []}
        ends = [room[0].span[0], *(each.span[1] + 1 for each in room)]
        origin_us, free = self._edges_us[0], np.array([each.free for each in room])
        ends_us = np.array(ends) * self._interval_us - origin_us
        edges_us = (np.array(self._edges_us) - origin_us).clip(ends_us[0], ends_us[-1])
        sums = np.interp(edges_us, ends_us, np.append(0, (free * np.diff(ends_us)).cumsum()))
        columns = zip(np.diff(sums).tolist(), np.diff(edges_us).tolist(), strict=True)
        fullest = np.zeros(GRAINS)
        for (from_us, until_us), its_free in zip(pairwise(ends_us.tolist()), free, strict=True):
            grains = fullest[max(from_us, 0) // self._grain_us : -(-until_us // self._grain_us)]
            np.maximum(grains, round(1 - its_free, 3), out=grains)
        reserved, at_us = [], origin_us
        for load, run in groupby(fullest.tolist()):
            from_us, at_us = at_us, at_us + len(list(run)) * self._grain_us
            reserved += [(from_us, at_us, load)] if load else []
        means = [round(part / us, 6) if us else None for part, us in columns]
        return {"free": means, "reserved": reserved}

    def _runs(self, slot: Slot) -> list[Period]:
        """Runs that are too frequent to tell apart are one period."""
        first, last = self.span
        if slot.period_us < 4 * self._grain_us:
            return self._periods([self.span] if first <= last else [])
        intervals = range(first - (first - slot.phase) % slot.every, last + 1, slot.every)
        starts_us = (k * self._interval_us + at for k in intervals for at in slot.starts_us)
        runs = ((at_us, at_us + slot.duration_us) for at_us in starts_us)
        return [(a, b) for a, b in runs if b > self._edges_us[0] and a < self._edges_us[-1]]

    def _periods(self, spans: Iterable[Span]) -> list[Period]:
        """Those that together fit in one grain are joined."""
        periods: list[Period] = []
        for first, last in spans:
            from_us, until_us = first * self._interval_us, (last + 1) * self._interval_us
            if periods and until_us - periods[-1][0] <= self._grain_us:
                from_us = periods.pop()[0]
            periods.append((from_us, until_us))
        return periods
