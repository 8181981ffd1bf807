"""Statements for many rows at once.

Each step of SQLite gives up the GIL, and may wait 5 ms to get it back from a busy thread. So the
store takes one step for hundreds of rows, where `executemany` would take one for each.
"""

import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

Values = Sequence[object]

_MOST_VALUES = 999
"""In one statement, before SQLite 3.32."""


def replace_rows(database: sqlite3.Connection, table: str, rows: Iterable[Values]) -> None:
    for marks, values in _batches(rows):
        database.execute(f"REPLACE INTO {table} VALUES {marks}", values)


def delete_rows(
    database: sqlite3.Connection, table: str, columns: str, keys: Iterable[Values]
) -> None:
    for marks, values in _batches(keys):
        # Without the inner SELECT, SQLite would scan the table for a key of several columns.
        wanted = f"SELECT * FROM (VALUES {marks})"
        database.execute(f"DELETE FROM {table} WHERE ({columns}) IN ({wanted})", values)


def _batches(rows: Iterable[Values]) -> Iterator[tuple[str, list[object]]]:
    rest = iter(rows)
    for first in rest:
        batch = [first, *islice(rest, _MOST_VALUES // len(first) - 1)]
        row = f"({','.join('?' * len(first))})"
        yield ",".join([row] * len(batch)), list(chain.from_iterable(batch))
