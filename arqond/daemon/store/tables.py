"""Which rows hold the controller's state, and which of them a batch of changes touches."""

import sqlite3
from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from datetime import date
from operator import attrgetter, is_
from typing import TypeVar

from arqond.controller.saved import Changes, Progress, Saved
from arqond.daemon.store import rows
from arqond.daemon.store.archive import file_ended
from arqond.daemon.store.journal import Journal, Rows
from arqond.daemon.store.sql import Values, delete_rows, replace_rows
from arqond.demands.record import Record
from arqond.model.jobs import ScheduleResult
from arqond.model.usage import Account, Usage
from arqond.network.registry import Registration, Registry

T = TypeVar("T")

_untallied = attrgetter(*(each.name for each in fields(Record) if each.name not in rows.TALLIED))


class Tables:
    """It remembers what it has read and committed, so as to write only what differs."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        self._journal = Journal(database)
        self._progress: Progress | None = None
        self._peers: Mapping[str, Registration] = {}
        self._live: dict[int, Record | None] = {
            id: None for (id,) in database.execute("SELECT id FROM demands")
        }
        """Each row of `demands`, as its record if that is known."""

    def read(self, is_complete: bool) -> Saved | None:
        select, read = self._database.execute, self._journal.read
        if not (facts := {name: json for (name,), (json,) in read("facts").items()}):
            return None
        records = {
            id: rows.RECORD.validate_json(json)
            for id, json in select("SELECT id, json FROM demands")
        }
        for (id,), (json,) in read("tallies").items():
            records[id] = replace(records[id], **rows.TALLY.validate_json(json))
        self._live.update(records)
        self._peers = {
            name: rows.REGISTRATION.validate_json(json)
            for (name,), (json,) in read("peers").items()
        }
        json = facts.get("registry")
        registry = rows.REGISTRY.validate_json(json) if json else Registry()
        return Saved(
            rows.PROGRESS.validate_json(facts["progress"]),
            list(records.values()),
            [rows.booking_from(*row) for row in select("SELECT task, starts, later FROM bookings")],
            # Formats 1 and 2 have the peers in the registry's own row.
            replace(registry, peers={**registry.peers, **self._peers}),
            [
                ScheduleResult(rows.unpack_schedule(packed)[0], {}, packed=packed)
                for (packed,) in select("SELECT packed FROM schedules ORDER BY interval")
            ],
            is_complete,
            {
                (date.fromisoformat(day), Account(account), name): Usage(*totals)
                for (day, account, name), totals in read("usage").items()
            },
        )

    def commit(self, changes: Changes) -> None:
        database = self._database
        live = {id: each for id, each in changes.records.items() if each and not each.status.ended}
        ended = {id: each for id, each in changes.records.items() if id not in live}
        altered = {id: each for id, each in live.items() if self._differs_beyond_its_tally(each)}
        with self._journal.transaction(self._small_rows(changes, live)):
            # Deletions come first, so that their pages are used again at once.
            over = (changes.progress.audited,)
            database.execute("DELETE FROM schedules WHERE interval < ?", over)
            file_ended(database, ended)
            self._put("demands", altered, lambda each: (rows.RECORD.dump_json(each),))
            self._put("bookings", changes.bookings, rows.booking_row)
            self._put("schedules", changes.schedules, lambda each: (each.packed,))
        self._progress = changes.progress
        self._peers = changes.registry.peers if changes.registry else self._peers
        self._live.update(live)
        for id in ended:
            self._live.pop(id, None)

    def _small_rows(self, changes: Changes, live: Mapping[int, Record]) -> dict[str, Rows]:
        facts: Rows = {}
        peers: Rows = {}
        if changes.progress != self._progress:
            facts["progress",] = (rows.PROGRESS.dump_json(changes.progress),)
        if registry := changes.registry:
            facts["registry",] = (rows.REGISTRY.dump_json(replace(registry, peers={})),)
            peers |= {(name,): None for name in self._peers.keys() - registry.peers.keys()}
            for name, each in registry.peers.items():
                if each is not self._peers.get(name):
                    peers[name,] = (rows.REGISTRATION.dump_json(each),)
        tallies: Rows = {
            (id,): (rows.TALLY.dump_json(vars(live[id])),) if id in live else None
            for id in changes.records
            if id in live or id in self._live
        }
        usage: Rows = {
            (day.isoformat(), account.value, name): totals
            for (day, account, name), totals in changes.usage.items()
        }
        return {"facts": facts, "peers": peers, "tallies": tallies, "usage": usage}

    def _differs_beyond_its_tally(self, record: Record) -> bool:
        """Records are immutable, so a field that was left alone is the very same object."""
        stored = self._live.get(record.id)
        return not (stored and all(map(is_, _untallied(stored), _untallied(record))))

    def _put(
        self, table: str, values: Mapping[int, T | None], columns: Callable[[T], Values]
    ) -> None:
        gone = ((id,) for id, value in values.items() if not value)
        delete_rows(self._database, table, "rowid", gone)
        new = ((id, *columns(value)) for id, value in values.items() if value)
        replace_rows(self._database, table, new)
