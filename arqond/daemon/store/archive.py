"""The ended demands on disk: how they are filed, and how the core finds them."""

import json
import sqlite3
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import structlog

from arqond.daemon.store import rows
from arqond.daemon.store.sql import Values, delete_rows, replace_rows
from arqond.demands.archive import Ending, Label, Period, Term, Unreadable, labels_of
from arqond.demands.record import Record
from arqond.model.demand import Status

_PAGES = 8, 1024
"""The rows that a query's first step asks for, and its later ones. Most need only a few."""
_BUSY_S = 0.05
"""The daemon's own writes never make a reader wait. For another program's, the loop must not."""
_MOST = 2**63 - 1
_LABELLED = "labels WHERE (kind, name, key) = (:kind, :name, :key) AND"
_FITS = """(id = :id{n} OR status IN (SELECT value FROM json_each(:statuses{n}))
    OR :names{n} != '[]' AND (
        source IN (SELECT value FROM json_each(:names{n}))
        OR id IN (SELECT id FROM labels
            WHERE kind = 'named' AND name IN (SELECT value FROM json_each(:names{n})))
        OR path IN (SELECT used.path FROM (SELECT DISTINCT path FROM ended) AS used,
            json_each(used.path) WHERE value IN (SELECT value FROM json_each(:names{n})))))"""
"""Whether an ended demand fits term `n`. Many have one path, which is parsed only once."""

log = structlog.get_logger()


def file_ended(database: sqlite3.Connection, records: Mapping[int, Record | None]) -> None:
    """Takes them out of the live demands. None deletes one altogether."""
    for table in ("demands", "ended", "ended_records", "labels"):
        delete_rows(database, table, "id", zip(records))
    kept = [record for record in records.values() if record]
    replace_rows(database, "ended", map(_summary, kept))
    packed = ((each.id, zlib.compress(rows.RECORD.dump_json(each))) for each in kept)
    replace_rows(database, "ended_records", packed)
    labels = ((*label, each.id) for each in kept for label in labels_of(each))
    replace_rows(database, "labels", labels)


def file_older_endings(database: sqlite3.Connection) -> None:
    """Formats 1 and 2 have them among the live demands."""
    query, after = "SELECT id, json FROM demands WHERE id > ? ORDER BY id LIMIT 500", 0
    while page := database.execute(query, (after,)).fetchall():
        records = (rows.RECORD.validate_json(text) for _, text in page)
        file_ended(database, {each.id: each for each in records if each.status.ended})
        after = page[-1][0]


def _summary(record: Record) -> Values:
    ending = record.id, record.changed_us, record.demand.source, record.status.value
    if not record.agreement:
        return *ending, None, None, None
    task = record.agreement.task
    return *ending, task.first_interval, task.last_interval, json.dumps(task.path)


class DiskArchive:
    """It has a connection of its own, on which no query stays open to hide a later write."""

    def __init__(self, path: Path, logged: set[str] | None = None) -> None:
        """`logged` is what others have already found to be unreadable."""
        self._path = path
        uri = f"{path.absolute().as_uri()}?mode=ro"
        self._database = sqlite3.connect(uri, timeout=_BUSY_S, uri=True)
        self._logged = set() if logged is None else logged
        self.close = self._database.close

    def counts(self) -> tuple[Counter[str], Counter[Status]]:
        # GROUP BY status would sort, in a temporary file for which the disk may have no room.
        ended = [status for status in Status if status.ended]
        sums = ", ".join(["sum(status = ?)"] * len(ended))
        with self._reading("the ended demands"):
            sources = self._all("SELECT source, count(*) FROM ended GROUP BY source", ())
            (counts,) = self._all(f"SELECT {sums} FROM ended", ended)
        by_status = {status: count for status, count in zip(ended, counts, strict=True) if count}
        return Counter(dict(sources)), Counter(by_status)

    def get(self, demand_id: int) -> Record | None:
        query = """SELECT (SELECT packed FROM ended_records WHERE id = :id),
            EXISTS (SELECT 1 FROM labels WHERE id = :id)"""
        with self._reading(f"demand {demand_id}"):
            ((packed, is_labelled),) = self._all(query, {"id": demand_id})
            if packed is None and not is_labelled:
                return None
            # zlib's checksum finds the damage that would still be good JSON.
            record: Record = rows.RECORD.validate_json(zlib.decompress(packed))
            return record

    def ids(self, label: Label | None, after: int) -> Iterator[int]:
        return self._ids(label, "id > :id ORDER BY id", after, reverse=False)

    def newest(self, label: Label | None) -> Iterator[int]:
        return self._ids(label, "id < :id ORDER BY id DESC", _MOST, reverse=True)

    def booked(self, period: Period, after: int) -> Iterator[int]:
        """A name in quotes is looked for in the path's JSON, which is quicker than to parse it."""
        names = {f"n{at}": json.dumps(name) for at, name in enumerate(period.components or ())}
        marks = ", ".join(f"(:{each})" for each in names) or "(NULL)"
        query = f"""SELECT id FROM ended WHERE id > :id
            AND max(first_interval, :first) <= min(last_interval, :last, at_us / :interval_us)
            AND (:all OR EXISTS (SELECT 1 FROM (VALUES {marks}) WHERE instr(path, column1)))
            ORDER BY id"""
        (first, last), is_all = period.span, period.components is None
        values = {"first": first, "last": last, "interval_us": period.interval_us, "all": is_all}
        return (id for (id,) in self._paged(query, {"id": after}, values | names))

    def oldest(self, source: str | None) -> Iterator[Ending]:
        query = f"""SELECT at_us, id, source, status FROM ended
            WHERE {"" if source is None else "source = :only AND"} (at_us, id) > (:at_us, :id)
            ORDER BY at_us, id"""
        return self._endings(query, {"only": source}, reverse=False)

    def latest(self) -> Iterator[Ending]:
        query = """SELECT at_us, id, source, status FROM ended WHERE (at_us, id) < (:at_us, :id)
            ORDER BY at_us DESC, id DESC"""
        return self._endings(query, {}, reverse=True)

    def search(self, terms: Sequence[Term], skip: int, most: int) -> tuple[int, list[Record]]:
        """How many fit, and some of them from the last to end.

        It may read every row, so the loop must not call it.
        """
        values: dict[str, object] = {"skip": skip, "most": most}
        for n, term in enumerate(terms):
            values[f"id{n}"] = term.id
            values[f"statuses{n}"] = json.dumps([*term.statuses])
            values[f"names{n}"] = json.dumps([*term.names])
        fitting = " AND ".join(["ended WHERE 1", *(_FITS.format(n=n) for n in range(len(terms)))])
        order = "ORDER BY at_us DESC, id DESC LIMIT :most OFFSET :skip"
        with self._reading("the ended demands"):
            ids = self._all(f"SELECT id FROM {fitting} {order}", values)
            count = len(ids)
            if skip or count == most:
                ((count,),) = self._all(f"SELECT count(*) FROM {fitting}", values)
        records: list[Record] = []
        for (id,) in ids:
            with suppress(Unreadable):
                records += filter(None, [self.get(id)])
        return count, records

    def _endings(self, query: str, values: Mapping[str, object], reverse: bool) -> Iterator[Ending]:
        start = {"at_us": _MOST if reverse else -_MOST, "id": 0, "source": None, "status": None}
        with self._reading("the ended demands"):
            for at_us, id, name, status in self._paged(query, start, values, reverse):
                yield Ending(at_us, id, name, Status(status))

    def _ids(self, label: Label | None, order: str, start: int, reverse: bool) -> Iterator[int]:
        query = f"SELECT id FROM {_LABELLED if label else 'ended WHERE'} {order}"
        values = label._asdict() if label else {}
        return (id for (id,) in self._paged(query, {"id": start}, values, reverse))

    def _paged(
        self,
        query: str,
        start: Mapping[str, object],
        values: Mapping[str, object],
        reverse: bool = False,
    ) -> Iterator[list[Any]]:
        """`start` has the query's columns. Each page is asked for with the last row of the one
        before, and comes as one value, so that the GIL is given up once and not for each row."""
        size, columns = _PAGES[0], ", ".join(start)
        whole = f"SELECT json_group_array(json_array({columns})) FROM ({query} LIMIT :size)"
        with self._reading("the ended demands"):
            while True:
                ((text,),) = self._all(whole, {**values, **start, "size": size})
                yield from (page := sorted(json.loads(text), reverse=reverse))
                if len(page) < size:
                    return
                start, size = dict(zip(start, page[-1], strict=True)), min(8 * size, _PAGES[1])

    def _all(self, query: str, values: Values | Mapping[str, object]) -> list[Any]:
        return self._database.execute(query, values).fetchall()

    @contextmanager
    def _reading(self, what: str) -> Iterator[None]:
        try:
            yield
        except rows.DAMAGE as error:
            if what not in self._logged:
                self._logged.add(what)
                # The words of any other error could quote a demand's metadata.
                cause = str(error) if isinstance(error, sqlite3.Error) else type(error).__name__
                log.error("cannot read the state", what=what, cause=cause, path=str(self._path))
            raise Unreadable(what) from None
