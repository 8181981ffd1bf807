"""Every demand that is live or has ended lately, with the indices that the controller needs."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from heapq import heapify, heappop, heappush, merge
from itertools import islice

from arqond.demands.archive import Archive, Label, Period, Unreadable
from arqond.demands.ended import Ended
from arqond.demands.record import Key, Record
from arqond.model.demand import MOVES, Demand, Status
from arqond.model.reason import Code, Refusal
from arqond.model.runners import Runner, node_of


class Records(Mapping[int, Record]):
    """The live and the ended together, in order of id. It lacks those that cannot be read."""

    def __init__(self, ledger: "Ledger") -> None:
        self._ledger = ledger

    def __getitem__(self, demand_id: int) -> Record:
        with suppress(Unreadable):
            if record := self._ledger.find(demand_id):
                return record
        raise KeyError(demand_id)

    def __iter__(self) -> Iterator[int]:
        return (record.id for record in self._ledger.listed(None, include_ended=True))

    def __len__(self) -> int:
        return sum(self._ledger.counts().values())


class Ledger:
    """Only the live demands are indexed here.

    An answer that a damaged archive could falsify is refused, with `Unreadable`. A list only
    leaves out the records that are damaged, so that one of them cannot hide all the others.
    """

    def __init__(
        self, records: Iterable[Record] = (), last_id: int = 0, archive: Archive | None = None
    ) -> None:
        self.last_id = last_id
        self.records = Records(self)
        self.live: dict[int, Record] = {}
        """In order of id."""
        self.having: dict[Status, set[int]] = {status: set() for status in MOVES}
        self._ended = Ended(archive)
        self._by_key: dict[Key, int] = {}
        self._by_session: dict[tuple[str, ...], int] = {}
        self._live_from: defaultdict[str, set[int]] = defaultdict(set)
        self._live_to: defaultdict[str, set[int]] = defaultdict(set)
        self._live_over: defaultdict[str, set[int]] = defaultdict(set)
        self._expiries: list[tuple[int, int]] = []
        """A heap. An entry lapses when its demand ends or is amended."""
        self._unsaved: dict[int, Record | None] = {}
        self._known_through = 0
        """A record with a higher id is new."""
        for record in sorted(records, key=lambda record: record.id):
            self.put(record)
        self._known_through = max(self._known_through, last_id)
        self._unsaved.clear()
        self.confirm = self._ended.confirm

    def next_id(self) -> int:
        self.last_id += 1
        return self.last_id

    def find(self, demand_id: int) -> Record | None:
        return self.live.get(demand_id) or self._ended.get(demand_id)

    def get(self, demand_id: int) -> Record:
        if not (record := self.find(demand_id)):
            raise Refusal(Code.UNKNOWN_DEMAND, f"no demand {demand_id} is known")
        return record

    def with_key(self, key: Key) -> Record | None:
        found = self._by_key.get(key) or next(self._ended.ids(Label.submitted_with(key)), None)
        return self.get(found) if found else None

    def with_session(self, demand: Demand) -> Record | None:
        return self.live.get(self._by_session.get(_session_of(demand), 0))

    def counts(self) -> dict[Status, int]:
        ended = self._ended.by_status
        return {each: ended[each] if each.ended else len(self.having[each]) for each in Status}

    def heard_by(self, runner: Runner) -> list[int]:
        """Of the live demands."""
        node = node_of(runner)
        ids = self.live_from(node).union(self._live_to.get(node, ()))
        return sorted(id for id in ids if self.live[id].demand.runner(node) == runner)

    def listed(
        self, runner: Runner | None, include_ended: bool, after: int = 0
    ) -> Iterator[Record]:
        """In order of id: those that an end node's program may see, or all."""
        live, label = (
            (self.live.keys(), None)
            if runner is None
            else (self.heard_by(runner), Label.heard_by(runner))
        )
        return self._in_order(live, self._ended.ids(label, after) if include_ended else (), after)

    def booked(self, period: Period, after: int) -> Iterator[Record]:
        """In order of id: every live demand, and the ended ones that had booked in the period."""
        return self._in_order(self.live, self._ended.booked(period, after), after)

    def last_ended(self, count: int) -> list[Record]:
        """From the last to end, as far as they can be read."""
        try:
            return list(self._readable(list(islice(self._ended.latest(), count))))
        except Unreadable:
            return []

    def missed_by(self, runner: Runner, most: int) -> list[int]:
        """The latest endings that it has not acknowledged, if they can be read."""
        try:
            return sorted(islice(self._ended.newest(Label.missed_by(runner)), most))
        except Unreadable:
            return []

    def live_from(self, source: str) -> set[int]:
        return self._live_from.get(source, set())

    def live_over(self, component: str) -> list[Record]:
        return [self.live[id] for id in sorted(self._live_over.get(component, ()))]

    def run_by(self, runner: Runner) -> list[Record]:
        """Of those over its component."""
        name = node_of(runner)
        return [each for each in self.live_over(name) if each.demand.runner(name) == runner]

    def expired_by(self, time_us: int) -> list[Record]:
        """The decided demands that are live past their expiry. Each is handed out once."""
        found = {}
        while self._expiries and self._expiries[0][0] <= time_us:
            expiry_us, id = heappop(self._expiries)
            if (record := self.live.get(id)) and record.demand.expiry_us == expiry_us:
                found[id] = record
        return [record for _, record in sorted(found.items())]

    def put(self, record: Record) -> None:
        old, self._unsaved[record.id] = self.live.get(record.id), record
        if old and _differs_only_in_counts(old, record):
            self.live[record.id] = record
            return
        if old:
            self._unindex(old)
        if not record.status.ended:
            self.live[record.id] = record
            self._index(record)
            if record.agreement and not (old and old.agreement and old.demand is record.demand):
                self._watch_expiry(record)
        elif self.live.pop(record.id, None) or record.id > self._known_through:
            self._ended.add(record)
        else:
            self._ended.update(record)
        self._known_through = max(self._known_through, record.id)

    def prune(self, ended_before_us: int, max_ended: int) -> None:
        self._unsaved |= dict.fromkeys(self._ended.prune(ended_before_us, max_ended))

    def take_unsaved(self) -> dict[int, Record | None]:
        """The ended ones stay in memory until they are given to `confirm`."""
        unsaved, self._unsaved = self._unsaved, {}
        return unsaved

    def _in_order(self, live: Iterable[int], ended: Iterable[int], after: int) -> Iterator[Record]:
        return self._readable(merge((id for id in live if id > after), ended))

    def _readable(self, ids: Iterable[int]) -> Iterator[Record]:
        return filter(None, map(self.records.get, ids))

    def _watch_expiry(self, record: Record) -> None:
        heappush(self._expiries, (record.demand.expiry_us, record.id))
        if len(self._expiries) > 2 * len(self.live) + 64:
            live = [each for each in self.live.values() if each.agreement]
            heapify(expiries := [(each.demand.expiry_us, each.id) for each in live])
            self._expiries = expiries

    def _index(self, record: Record) -> None:
        self.having[record.status].add(record.id)
        self._by_key.update(dict.fromkeys(record.keys, record.id))
        if record.demand.session:
            self._by_session[_session_of(record.demand)] = record.id
        for index, name in self._indices(record):
            index[name].add(record.id)

    def _unindex(self, record: Record) -> None:
        self.having[record.status].discard(record.id)
        for key in record.keys:
            del self._by_key[key]
        self._by_session.pop(_session_of(record.demand), None)
        for index, name in self._indices(record):
            index[name].discard(record.id)
            if not index[name]:
                del index[name]

    def _indices(self, record: Record) -> Iterator[tuple[defaultdict[str, set[int]], str]]:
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
