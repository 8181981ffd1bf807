"""Loads the controller's state, and writes its changes, each batch as one transaction."""

import fcntl
import os
import sqlite3
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import IO, TypeVar

from arqond.controller.saved import Changes, Saved
from arqond.daemon.store import rows
from arqond.daemon.store.ballast import Ballast
from arqond.daemon.store.database import StateError, damaged, open_database
from arqond.model.jobs import ScheduleResult
from arqond.model.usage import Account, Usage
from arqond.network.registry import Registry

FILE_NAME = "arqond.db"

T = TypeVar("T")


class WriteError(Exception):
    pass


class Store:
    def __init__(self, directory: Path) -> None:
        self._path = directory / FILE_NAME
        self._ballast = Ballast(directory)
        with ExitStack() as stack:
            stack.enter_context(_lock(directory))
            self._is_whole = self._ballast.is_in_place()
            """Whether the database holds all that anyone has heard."""
            if self._is_whole and self._path.exists() and not self._path.stat().st_size:
                raise damaged(self._path, "it is empty")
            self._database = open_database(self._path)
            stack.callback(self._database.close)
            self.close = stack.pop_all().close

    def load(self) -> Saved | None:
        """Its schedules lack their parts."""
        select = self._database.execute
        try:
            if not (facts := dict(select("SELECT name, json FROM facts"))):
                return None
            registry = facts.get("registry")
            return Saved(
                rows.PROGRESS.validate_json(facts["progress"]),
                [rows.RECORD.validate_json(json) for (json,) in select("SELECT json FROM demands")],
                [
                    rows.booking_from(*row)
                    for row in select("SELECT task, starts, later FROM bookings")
                ],
                rows.REGISTRY.validate_json(registry) if registry else Registry(),
                [
                    ScheduleResult(rows.unpack_schedule(packed)[0], {}, packed=packed)
                    for (packed,) in select("SELECT packed FROM schedules ORDER BY interval")
                ],
                self._is_whole,
                {
                    (date.fromisoformat(day), Account(account), name): Usage(*totals)
                    for day, account, name, *totals in select("SELECT * FROM usage")
                },
            )
        except (sqlite3.DatabaseError, ValueError, LookupError, TypeError) as error:
            raise damaged(self._path, f"a row cannot be read: {type(error).__name__}") from None

    def write(self, changes: Changes, must_sync: bool) -> None:
        """On failure the ballast goes. It returns with a write that messages are waiting for."""
        try:
            if not self._is_whole:
                self._ballast.reserve()
            self._commit(changes)
            if must_sync and not self._is_whole:
                self._ballast.put_in_place()
                self._is_whole = True
        except (sqlite3.DatabaseError, OSError) as error:
            self._is_whole = False
            # Best efforts: the room that the ballast frees may do for all but the schedules.
            with suppress(sqlite3.DatabaseError, OSError):
                self._ballast.drop()
                self._commit(replace(changes, schedules={}))
            raise WriteError(f"{self._path}: {error}") from None

    def _commit(self, changes: Changes) -> None:
        with self._database as database:
            progress, replace_fact = changes.progress, "REPLACE INTO facts VALUES (?, ?)"
            database.execute(replace_fact, ("progress", rows.PROGRESS.dump_json(progress)))
            if changes.registry:
                database.execute(
                    replace_fact, ("registry", rows.REGISTRY.dump_json(changes.registry))
                )
            self._put("demands", changes.records, lambda each: (rows.RECORD.dump_json(each),))
            self._put("bookings", changes.bookings, rows.booking_row)
            self._put("schedules", changes.schedules, lambda each: (each.packed,))
            database.execute("DELETE FROM schedules WHERE interval < ?", (progress.audited,))
            for (day, account, name), usage in changes.usage.items():
                key = day.isoformat(), account.value, name
                if usage is None:
                    database.execute(
                        "DELETE FROM usage WHERE (day, account, name) = (?, ?, ?)", key
                    )
                else:
                    database.execute(
                        "REPLACE INTO usage VALUES (?, ?, ?, ?, ?, ?, ?)", (*key, *usage)
                    )

    def _put(
        self, table: str, values: Mapping[int, T | None], columns: Callable[[T], tuple[bytes, ...]]
    ) -> None:
        gone = ((id,) for id, value in values.items() if not value)
        self._database.executemany(f"DELETE FROM {table} WHERE rowid = ?", gone)
        if new := [(id, *columns(value)) for id, value in values.items() if value]:
            marks = ", ".join("?" * len(new[0]))
            self._database.executemany(f"REPLACE INTO {table} VALUES ({marks})", new)


def _lock(directory: Path) -> IO[str]:
    """The kernel frees the lock when its holder dies, however it dies."""
    try:
        directory.mkdir(mode=0o700, parents=True, exist_ok=True)
        file = (directory / "lock").open("a+")
    except OSError as error:
        raise StateError(
            f"{directory}: {error.strerror}. Set state_dir to a place of its own"
        ) from None
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        with file:
            holder = os.pread(file.fileno(), 20, 0).decode(errors="replace") or "unknown"
        raise StateError(
            f"another arqond (process {holder}) is using {directory}. Stop it, or give this one "
            "a state_dir of its own"
        ) from None
    with suppress(OSError):
        file.truncate(0)
        os.write(file.fileno(), str(os.getpid()).encode())
    return file
