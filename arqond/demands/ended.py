"""The ended demands: those in the archive, under those whose write is not yet confirmed."""

from collections import Counter, OrderedDict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from heapq import heapify, heapreplace, merge
from itertools import islice
from math import inf

from arqond.demands.archive import Archive, Ending, Label, MemoryArchive, Period, Unreadable
from arqond.demands.record import Record

CACHED = 512
"""More than the page shows, so that an overview seldom reads a record."""
PRUNED_AT_ONCE = 256
"""In one tick, and for one write."""


class Ended:
    """Without an archive they all stay in memory. Whatever reads may raise `Unreadable`."""

    def __init__(self, archive: Archive | None) -> None:
        self._is_archived = archive is not None
        self._archive = archive or MemoryArchive()
        self._held = MemoryArchive()
        self._pruned: set[int] = set()
        """The archive may be wrong about these and those that are held, and about no others."""
        self._cache: OrderedDict[int, Record] = OrderedDict()
        """The archive's records that were last used."""
        self._by_source, self.by_status = self._archive.counts()
        self._none_before_us = -inf

    def get(self, demand_id: int) -> Record | None:
        if self._is_ahead(demand_id):
            return self._held.get(demand_id)
        if record := self._cache.pop(demand_id, None) or self._archive.get(demand_id):
            self._keep(record)
        return record

    def ids(self, label: Label | None, after: int = 0) -> Iterator[int]:
        stored = self._archive.ids(label, after)
        return merge(self._held.ids(label, after), self._settled(stored))

    def newest(self, label: Label | None) -> Iterator[int]:
        stored = self._archive.newest(label)
        return merge(self._held.newest(label), self._settled(stored), reverse=True)

    def latest(self) -> Iterator[int]:
        stored = (each for each in self._archive.latest() if not self._is_ahead(each.id))
        return (each.id for each in merge(self._held.latest(), stored, reverse=True))

    def booked(self, period: Period, after: int) -> Iterator[int]:
        stored = self._archive.booked(period, after)
        return merge(self._held.booked(period, after), self._settled(stored))

    def add(self, record: Record) -> None:
        self._by_source[record.demand.source] += 1
        self.by_status[record.status] += 1
        self._none_before_us = min(self._none_before_us, record.changed_us)
        self.update(record)

    def update(self, record: Record) -> None:
        self._cache.pop(record.id, None)
        self._held.put(record)

    def confirm(self, written: Mapping[int, Record | None]) -> None:
        """One that has changed since is held until the next write."""
        for demand_id, record in written.items() if self._is_archived else ():
            if record is None:
                self._pruned.discard(demand_id)
            elif record is self._held.get(demand_id):
                self._held.discard(demand_id)
                self._keep(record)

    def prune(self, before_us: int, most: int) -> list[int]:
        """Returns the ids that went. What is left to do, or cannot be read, waits for a later call.

        Past the count, the source that has most loses its oldest, so junk evicts only junk.
        """
        gone: list[int] = []
        room = PRUNED_AT_ONCE - len(self._pruned)
        with suppress(Unreadable):
            if room and self._none_before_us < before_us:
                gone += map(self._forget, self._older_than(before_us, room))
            if (excess := min(self.by_status.total() - most, room - len(gone))) > 0:
                for source, count in _from_the_largest(self._by_source, excess).items():
                    gone += map(self._forget, list(islice(self._oldest(source), count)))
        return gone

    def _older_than(self, before_us: int, limit: int) -> list[Ending]:
        found: list[Ending] = []
        for ending in self._oldest(None):
            if ending.at_us >= before_us or len(found) == limit:
                self._none_before_us = ending.at_us
                return found
            found.append(ending)
        self._none_before_us = inf
        return found

    def _oldest(self, source: str | None) -> Iterator[Ending]:
        stored = (each for each in self._archive.oldest(source) if not self._is_ahead(each.id))
        return merge(self._held.oldest(source), stored)

    def _forget(self, ending: Ending) -> int:
        self._held.discard(ending.id)
        self._cache.pop(ending.id, None)
        if self._is_archived:
            self._pruned.add(ending.id)
        self.by_status[ending.status] -= 1
        self._by_source[ending.source] -= 1
        if not self._by_source[ending.source]:
            del self._by_source[ending.source]
        return ending.id

    def _is_ahead(self, demand_id: int) -> bool:
        return demand_id in self._held.records or demand_id in self._pruned

    def _settled(self, ids: Iterable[int]) -> Iterator[int]:
        return (id for id in ids if not self._is_ahead(id))

    def _keep(self, record: Record) -> None:
        self._cache[record.id] = record
        if len(self._cache) > CACHED:
            self._cache.popitem(last=False)


def _from_the_largest(counts: Counter[str], total: int) -> Counter[str]:
    """How many each loses if `total` are taken one by one, each from whoever then has most."""
    heapify(left := [(-count, name) for name, count in counts.items()])
    taken = Counter[str]()
    for _ in range(total):
        negated, name = left[0]
        heapreplace(left, (negated + 1, name))
        taken[name] += 1
    return taken
