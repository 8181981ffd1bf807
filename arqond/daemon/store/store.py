"""Loads the controller's state, and writes its changes, each batch as one transaction."""

import fcntl
import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import IO

from arqond.controller.saved import Changes, Saved
from arqond.daemon.store.archive import DiskArchive
from arqond.daemon.store.ballast import Ballast
from arqond.daemon.store.database import StateError, damaged, open_database, unreadable
from arqond.daemon.store.rows import DAMAGE
from arqond.daemon.store.tables import Tables
from arqond.demands.archive import Term
from arqond.demands.record import Record
from arqond.model.reason import Code, Refusal

FILE_NAME = "arqond.db"


class WriteError(Exception):
    pass


class Store:
    def __init__(self, directory: Path) -> None:
        self._path = directory / FILE_NAME
        self._ballast = Ballast(directory)
        self._unreadable: set[str] = set()
        with ExitStack() as stack:
            stack.enter_context(_lock(directory))
            self._is_whole = self._ballast.is_in_place()
            """Whether the database holds all that anyone has heard."""
            if self._is_whole and self._path.exists() and not self._path.stat().st_size:
                raise damaged(self._path, "it is empty")
            self._database = open_database(self._path)
            stack.callback(self._database.close)
            with self._reading():
                self._tables = Tables(self._database)
                self.archive = stack.enter_context(closing(DiskArchive(self._path)))
                """For the thread that made the store, while any other writes."""
            self.close = stack.pop_all().close

    def load(self) -> Saved | None:
        """Its schedules lack their parts, and the ended demands stay in `archive`."""
        with self._reading():
            return self._tables.read(self._is_whole)

    def search(self, terms: Sequence[Term], skip: int, most: int) -> tuple[int, list[Record]]:
        """Among the ended demands. It has a connection of its own, so any thread may call it."""
        try:
            archive = DiskArchive(self._path, self._unreadable)
        except sqlite3.Error as error:
            raise Refusal(Code.INTERNAL_ERROR, f"the state cannot be opened: {error}") from None
        with closing(archive):
            return archive.search(terms, skip, most)

    def write(self, changes: Changes, must_sync: bool) -> None:
        """On failure the ballast goes. It returns with a write that messages are waiting for."""
        try:
            if not self._is_whole:
                self._ballast.reserve()
            self._tables.commit(changes)
            if must_sync and not self._is_whole:
                self._ballast.put_in_place()
                self._is_whole = True
        except (sqlite3.DatabaseError, OSError) as error:
            self._is_whole = False
            # Best efforts: the room that the ballast frees may do for all but the schedules.
            with suppress(sqlite3.DatabaseError, OSError):
                self._ballast.drop()
                # A log that cannot grow is used again from its start once it has been copied.
                with suppress(sqlite3.DatabaseError):
                    self._database.execute("PRAGMA wal_checkpoint(PASSIVE)")
                self._tables.commit(replace(changes, schedules={}))
            raise WriteError(f"{self._path}: {error}") from None

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except DAMAGE as error:
            raise unreadable(self._path, error) from None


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
