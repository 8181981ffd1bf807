"""Loads the controller's state, and writes its changes, each batch as one transaction."""

import fcntl
import os
import sqlite3
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import IO

from arqond.controller.saved import Changes, Progress, Saved
from arqond.controller.settings_change import why_not_change
from arqond.daemon.store import rows
from arqond.daemon.store.ballast import Ballast
from arqond.daemon.store.database import StateError, damaged, open_database
from arqond.model.jobs import ScheduleResult
from arqond.model.settings import Settings
from arqond.model.time import first_whole_interval
from arqond.network.registry import Registry

FILE_NAME = "arqond.db"


class WriteError(Exception):
    pass


class Store:
    def __init__(self, directory: Path) -> None:
        self._path = directory / FILE_NAME
        self._ballast = Ballast(directory)
        self._unsure: list[int] = []
        with ExitStack() as stack:
            stack.enter_context(_lock(directory))
            self.is_whole = self._ballast.is_in_place()
            """Whether the database holds all that anyone has heard."""
            if self.is_whole and self._path.exists() and not self._path.stat().st_size:
                raise damaged(self._path, "it is empty")
            self._database = open_database(self._path)
            stack.callback(self._database.close)
            self.close = stack.pop_all().close

    def load(self, settings: Settings, now_us: int) -> tuple[Saved | None, dict[int, bytes]]:
        """The state, with schedules that lack their parts, and those schedules as stored."""
        try:
            facts = dict(self._database.execute("SELECT name, json FROM facts"))
            if not facts:
                return None, {}
            packed = dict(self._database.execute("SELECT * FROM schedules ORDER BY interval"))
            if not self.is_whole:
                # One may be a minimal schedule whose full one was published, but never stored.
                self._unsure, packed = list(packed), {}
            demands = self._database.execute("SELECT json FROM demands")
            bookings = self._database.execute("SELECT task, starts FROM bookings")
            saved = Saved(
                rows.PROGRESS.validate_json(facts["progress"]),
                [rows.RECORD.validate_json(json) for (json,) in demands],
                [rows.booking_from(*row) for row in bookings],
                rows.REGISTRY.validate_json(facts["registry"])
                if "registry" in facts
                else Registry(),
                [ScheduleResult(rows.unpack_schedule(each)[0], {}) for each in packed.values()],
                self.is_whole,
            )
        except (sqlite3.DatabaseError, ValueError, LookupError, TypeError) as error:
            raise damaged(self._path, f"a row cannot be read: {type(error).__name__}") from None
        was = saved.progress
        if cause := why_not_change(was.interval_us, was.policy, settings, saved.records, now_us):
            raise StateError(cause)
        if was.interval_us == settings.interval_us:
            return saved, packed
        return self._change_interval(saved, settings, now_us), {}

    def write(self, changes: Changes, schedules: Mapping[int, bytes], gated: bool = True) -> None:
        """On failure the ballast goes. It returns with a write that messages are waiting for."""
        try:
            if not self.is_whole:
                self._ballast.reserve()
            self._commit(changes, schedules)
            if gated and not self.is_whole:
                self._ballast.put_in_place()
                self.is_whole = True
        except (sqlite3.DatabaseError, OSError) as error:
            self.is_whole = False
            # Best efforts: the room that the ballast frees may do for all but the schedules.
            with suppress(sqlite3.DatabaseError, OSError):
                self._ballast.drop()
                self._commit(changes, {})
            raise WriteError(f"{self._path}: {error}") from None

    def _commit(self, changes: Changes, schedules: Mapping[int, bytes]) -> None:
        facts = {"progress": rows.PROGRESS.dump_json(changes.progress)}
        if changes.registry:
            facts["registry"] = rows.REGISTRY.dump_json(changes.registry)
        records, bookings = changes.records.items(), changes.bookings.items()
        statements = {
            "REPLACE INTO facts VALUES (?, ?)": facts.items(),
            "REPLACE INTO demands VALUES (?, ?)": (
                (id, rows.RECORD.dump_json(record)) for id, record in records if record
            ),
            "DELETE FROM demands WHERE id = ?": ((id,) for id, record in records if not record),
            "REPLACE INTO bookings VALUES (?, ?, ?)": (
                (id, *rows.booking_row(booking)) for id, booking in bookings if booking
            ),
            "DELETE FROM bookings WHERE id = ?": ((id,) for id, booking in bookings if not booking),
            "DELETE FROM schedules WHERE interval = ?": ((k,) for k in self._unsure),
            "REPLACE INTO schedules VALUES (?, ?)": schedules.items(),
            "DELETE FROM schedules WHERE interval < ?": [(changes.progress.audited,)],
        }
        with self._database:
            for statement, parameters in statements.items():
                self._database.executemany(statement, parameters)
        self._unsure = []

    def _change_interval(self, saved: Saved, settings: Settings, now_us: int) -> Saved:
        old_us, new_us = saved.progress.interval_us, settings.interval_us
        # Peers may still run the old schedules, so no new one overlaps those that have attempts.
        busy = [each.schedule.interval for each in saved.schedules if len(each.schedule)]
        free_us = max([now_us, *((interval + 1) * old_us for interval in busy)])
        closed = max(first_whole_interval(free_us, new_us) - 1, now_us // new_us + settings.offset)
        progress = Progress(new_us, saved.progress.last_id, closed, closed, policy=settings.policy)
        try:
            with self._database:
                self._database.execute("DELETE FROM bookings")
                self._database.execute("DELETE FROM schedules")
                self._commit(Changes(progress, {}, {}, None), {})
        except sqlite3.DatabaseError as error:
            raise StateError(f"{self._path}: {error}. Check the free space") from None
        return replace(saved, progress=progress, bookings=(), schedules=())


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
