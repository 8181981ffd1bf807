"""Every demand that is live or has ended lately, with the indices that the controller needs."""

from collections import OrderedDict, defaultdict
from collections.abc import Iterable, Iterator
from heapq import heapify, heappop, heappush
from itertools import islice

from arqond.demands.record import Key, Record
from arqond.model.demand import Demand, Status
from arqond.model.reason import Code, Refusal


class Ledger:
    def __init__(self, records: Iterable[Record] = (), last_id: int = 0) -> None:
        self.last_id = last_id
        self.records: dict[int, Record] = {}
        """In order of id."""
        self.live: dict[int, Record] = {}
        self.having: dict[Status, set[int]] = {status: set() for status in Status}
        self._ended: OrderedDict[int, None] = OrderedDict()
        self._ended_from: defaultdict[str, OrderedDict[int, None]] = defaultdict(OrderedDict)
        self._by_key: dict[Key, int] = {}
        self._by_session: dict[tuple[str, ...], int] = {}
        self._heard_by: defaultdict[str, set[int]] = defaultdict(set)
        self._live_from: defaultdict[str, set[int]] = defaultdict(set)
        self._live_to: defaultdict[str, set[int]] = defaultdict(set)
        self._live_over: defaultdict[str, set[int]] = defaultdict(set)
        self._expiries: list[tuple[int, int]] = []
        """A heap. An entry lapses when its demand ends or is amended."""
        self._unsaved: set[int] = set()
        for record in sorted(records, key=lambda record: record.changed_us):
            self.put(record)
        self.records, self.live = (
            dict(sorted(self.records.items())),
            dict(sorted(self.live.items())),
        )
        self._unsaved.clear()

    def next_id(self) -> int:
        self.last_id += 1
        return self.last_id

    def get(self, demand_id: int) -> Record:
        if demand_id not in self.records:
            raise Refusal(Code.UNKNOWN_DEMAND, f"no demand {demand_id} is known")
        return self.records[demand_id]

    def with_key(self, key: Key) -> Record | None:
        return self.records.get(self._by_key.get(key, 0))

    def with_session(self, demand: Demand) -> Record | None:
        return self.live.get(self._by_session.get(_session_of(demand), 0))

    def heard_by(self, end_node: str, include_ended: bool) -> list[int]:
        if include_ended:
            return sorted(self._heard_by.get(end_node, ()))
        return sorted(self.live_from(end_node).union(self._live_to.get(end_node, ())))

    def live_from(self, source: str) -> set[int]:
        return self._live_from.get(source, set())

    def live_over(self, component: str) -> list[Record]:
        return [self.live[id] for id in sorted(self._live_over.get(component, ()))]

    def expired_by(self, time_us: int) -> list[Record]:
        """The decided demands that are live past their expiry. Each is handed out once."""
        found = {}
        while self._expiries and self._expiries[0][0] <= time_us:
            expiry_us, id = heappop(self._expiries)
            if (record := self.live.get(id)) and record.demand.expiry_us == expiry_us:
                found[id] = record
        return [record for _, record in sorted(found.items())]

    def put(self, record: Record) -> None:
        old, self.records[record.id] = self.records.get(record.id), record
        self._unsaved.add(record.id)
        if old and record.id in self.live and _differs_only_in_counts(old, record):
            self.live[record.id] = record
            return
        if old:
            self._unindex(old)
        self.having[record.status].add(record.id)
        self._by_key.update(dict.fromkeys(record.keys, record.id))
        for index, name in self._indices(record):
            index[name].add(record.id)
        if record.status.ended:
            self.live.pop(record.id, None)
            self._ended[record.id] = self._ended_from[record.demand.source][record.id] = None
        else:
            self.live[record.id] = record
            if record.agreement and not (old and old.agreement and old.demand is record.demand):
                self._watch_expiry(record)
            if record.demand.session:
                self._by_session[_session_of(record.demand)] = record.id

    def prune(self, ended_before_us: int, max_ended: int) -> None:
        """Past the count, the source that has most loses its oldest, so junk evicts only junk."""
        while self._ended and self.records[next(iter(self._ended))].changed_us < ended_before_us:
            self._forget(next(iter(self._ended)))
        while (excess := len(self._ended) - max_ended) > 0:
            most = max(self._ended_from.values(), key=len)
            for demand_id in list(islice(most, min(excess, len(most) // 2 + 1))):
                self._forget(demand_id)

    def take_unsaved(self) -> dict[int, Record | None]:
        unsaved, self._unsaved = self._unsaved, set()
        return {id: self.records.get(id) for id in unsaved}

    def _watch_expiry(self, record: Record) -> None:
        heappush(self._expiries, (record.demand.expiry_us, record.id))
        if len(self._expiries) > 2 * len(self.live) + 64:
            live = [each for each in self.live.values() if each.agreement]
            heapify(expiries := [(each.demand.expiry_us, each.id) for each in live])
            self._expiries = expiries

    def _forget(self, demand_id: int) -> None:
        self._unindex(record := self.records.pop(demand_id))
        source = record.demand.source
        del self._ended[demand_id], self._ended_from[source][demand_id]
        if not self._ended_from[source]:
            del self._ended_from[source]
        self._unsaved.add(demand_id)

    def _unindex(self, record: Record) -> None:
        self.having[record.status].discard(record.id)
        for key in record.keys:
            del self._by_key[key]
        if not record.status.ended:
            self._by_session.pop(_session_of(record.demand), None)
        for index, name in self._indices(record):
            index[name].discard(record.id)
            if not index[name]:
                del index[name]

    def _indices(self, record: Record) -> Iterator[tuple[defaultdict[str, set[int]], str]]:
        for name in record.audience:
            yield self._heard_by, name
        if not record.status.ended:
            yield self._live_from, record.demand.source
            yield self._live_to, record.demand.destination
            for component in record.agreement.task.path if record.agreement else ():
                yield self._live_over, component


def _differs_only_in_counts(old: Record, new: Record) -> bool:
    """As after most reports, which then leave every index as it is."""
    is_same_demand = old.demand is new.demand and old.keys is new.keys
    return is_same_demand and old.history is new.history and old.agreement is new.agreement


def _session_of(demand: Demand) -> tuple[str, ...]:
    return (*sorted(demand.ends), demand.session)
