"""Where ended demands are looked up. As with `Storage` in etcd's raft, the core only reads it."""

from bisect import bisect_left, insort
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Set
from typing import NamedTuple, Protocol, TypeVar

from arqond.demands.record import Key, Record
from arqond.model.demand import Status
from arqond.model.reason import Code, Refusal
from arqond.model.runners import Runner
from arqond.model.spans import Span


class Unreadable(Refusal):
    """Not `storage_failed`, on which clients would ask again for ever."""

    def __init__(self, what: str) -> None:
        super().__init__(Code.INTERNAL_ERROR, f"the daemon cannot read {what}; see its log")


class Ending(NamedTuple):
    """Enough of an ended demand to count it and to prune it. The oldest sorts first."""

    at_us: int
    id: int
    source: str
    status: Status

    @classmethod
    def of(cls, record: Record) -> "Ending":
        return cls(record.changed_us, record.id, record.demand.source, record.status)


class Label(NamedTuple):
    """What an ended demand can be found by. Labels are stored, so their words never change."""

    kind: str
    name: str
    key: str = ""

    @classmethod
    def submitted_with(cls, key: Key) -> "Label":
        return cls("key", *key)

    @classmethod
    def heard_by(cls, runner: Runner) -> "Label":
        return cls("heard", runner)

    @classmethod
    def missed_by(cls, runner: Runner) -> "Label":
        return cls("missed", runner)

    @classmethod
    def naming(cls, component: str) -> "Label":
        return cls("named", component)


def labels_of(record: Record) -> Iterator[Label]:
    yield from map(Label.submitted_with, record.keys)
    for name in record.audience:
        yield Label.heard_by(name)
        # A demand that failed at once, at sequence 1, was answered in the reply and never pushed.
        if record.sequence > record.acknowledged.get(name, 1):
            yield Label.missed_by(name)
    # An ending is stored with its source and its last path, so those need no label.
    path = record.agreement.task.path if record.agreement else ()
    yield from map(Label.naming, sorted(record.names - {record.demand.source, *path}))


class Term(NamedTuple):
    """One word of a search. A demand must fit every term, each in any of these ways."""

    id: int | None = None
    statuses: Set[str] = frozenset()
    names: Set[str] = frozenset()
    """As in `Record.names`."""


class Period(NamedTuple):
    """A part of the calendar."""

    span: Span
    interval_us: int
    components: Set[str] | None
    """None for all."""

    def was_booked_by(self, record: Record) -> bool:
        """Whether the demand's last agreement reached into it before the demand ended."""
        if not record.agreement:
            return False
        task, (first, last) = record.agreement.task, self.span
        end = record.changed_us // self.interval_us
        overlaps = max(task.first_interval, first) <= min(task.last_interval, last, end)
        return overlaps and (self.components is None or not self.components.isdisjoint(task.path))


class Archive(Protocol):
    """It holds every ended demand whose write was confirmed, and perhaps those of the next write.

    Any method, and any step of what it returns, may raise `Unreadable`.
    """

    def counts(self) -> tuple[Counter[str], Counter[Status]]:
        """By source, and by status."""

    def get(self, demand_id: int) -> Record | None: ...

    def ids(self, label: Label | None, after: int) -> Iterable[int]:
        """In order: those with the label, or all."""

    def newest(self, label: Label | None) -> Iterable[int]:
        """The same, from the highest down."""

    def booked(self, period: Period, after: int) -> Iterable[int]:
        """In order."""

    def oldest(self, source: str | None) -> Iterable[Ending]:
        """In order: that end node's, or all."""

    def latest(self) -> Iterable[Ending]:
        """All, from the last to end."""


class MemoryArchive:
    """It must not change while one of its answers is being read."""

    def __init__(self) -> None:
        self.records: dict[int, Record] = {}
        self._ids: defaultdict[Label | None, list[int]] = defaultdict(list)
        self._endings: defaultdict[str | None, list[Ending]] = defaultdict(list)

    def put(self, record: Record) -> None:
        self.discard(record.id)
        self.records[record.id] = record
        for label in (None, *labels_of(record)):
            insort(self._ids[label], record.id)
        for source in (None, record.demand.source):
            insort(self._endings[source], Ending.of(record))

    def discard(self, demand_id: int) -> None:
        if record := self.records.pop(demand_id, None):
            for label in (None, *labels_of(record)):
                _remove(self._ids, label, demand_id)
            for source in (None, record.demand.source):
                _remove(self._endings, source, Ending.of(record))

    def counts(self) -> tuple[Counter[str], Counter[Status]]:
        endings = self.oldest(None)
        return Counter(each.source for each in endings), Counter(each.status for each in endings)

    def get(self, demand_id: int) -> Record | None:
        return self.records.get(demand_id)

    def ids(self, label: Label | None, after: int) -> list[int]:
        ids = self._ids.get(label, [])
        return ids[bisect_left(ids, after + 1) :]

    def newest(self, label: Label | None) -> Iterator[int]:
        return reversed(self._ids.get(label, []))

    def booked(self, period: Period, after: int) -> Iterator[int]:
        return (id for id in self.ids(None, after) if period.was_booked_by(self.records[id]))

    def oldest(self, source: str | None) -> list[Ending]:
        return self._endings.get(source, [])

    def latest(self) -> Iterator[Ending]:
        return reversed(self.oldest(None))


Name = TypeVar("Name")
Item = TypeVar("Item", int, Ending)


def _remove(index: dict[Name, list[Item]], name: Name, item: Item) -> None:
    items = index[name]
    del items[bisect_left(items, item)]
    if not items:
        del index[name]
