"""Puts off the writing of small rows that change all the time.

SQLite writes a page of 4 KiB for each row that changes. So a transaction only appends these rows
to the table `journal`, as one compressed entry. Now and then their latest values are folded into
their own tables. A table's true content is thus its rows, overlaid with the journal.
"""

import sqlite3
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import msgpack

from arqond.daemon.store.sql import delete_rows, replace_rows

KEYS = {
    "facts": ("name",),
    "peers": ("name",),
    "tallies": ("id",),
    "usage": ("day", "account", "name"),
}
"""The tables that are written in this way, with the columns of their keys, which come first."""

FOLD_BYTES = 2**24
"""Before compression. It bounds what is kept in memory, and what a start must replay."""
_ENTRY_BYTES = 4096
"""What an entry counts for beside its content, so that there are never very many."""

Rows = dict[tuple[Any, ...], tuple[Any, ...] | None]
"""By key, the other columns. None deletes the row."""


class Journal:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        self._unfolded: dict[str, Rows] = {table: {} for table in KEYS}
        self._bytes = 0
        for (packed,) in database.execute("SELECT packed FROM journal ORDER BY number"):
            entry = zlib.decompress(packed)
            self._note(msgpack.unpackb(entry, use_list=False, strict_map_key=False), len(entry))

    def read(self, table: str) -> dict[tuple[Any, ...], tuple[Any, ...]]:
        width, stored = len(KEYS[table]), self._database.execute(f"SELECT * FROM {table}")
        rows: Rows = {row[:width]: row[width:] for row in stored}
        return {key: row for key, row in (rows | self._unfolded[table]).items() if row}

    @contextmanager
    def transaction(self, changes: Mapping[str, Rows]) -> Iterator[None]:
        """Commits these rows together with whatever is written inside it."""
        entry = msgpack.packb(changes)
        is_full = self._bytes > FOLD_BYTES
        with self._database as database:
            yield
            if is_full:
                self._fold()
            if any(changes.values()):
                database.execute("INSERT INTO journal VALUES (NULL, ?)", (zlib.compress(entry, 1),))
        if is_full:
            self._unfolded, self._bytes = {table: {} for table in KEYS}, 0
        self._note(changes, len(entry))

    def _note(self, changes: Mapping[str, Rows], size: int) -> None:
        for table, rows in changes.items():
            self._unfolded[table].update(rows)
        self._bytes += size + _ENTRY_BYTES

    def _fold(self) -> None:
        for table, rows in self._unfolded.items():
            gone = (key for key, row in rows.items() if not row)
            delete_rows(self._database, table, ",".join(KEYS[table]), gone)
            replace_rows(self._database, table, (key + row for key, row in rows.items() if row))
        self._database.execute("DELETE FROM journal")
