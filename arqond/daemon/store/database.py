"""Opens the database: refuses what it cannot trust, and migrates what is older."""

import sqlite3
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from arqond.daemon.store.archive import file_older_endings
from arqond.daemon.store.rows import DAMAGE

APPLICATION_ID = int.from_bytes(b"ARQD")

MIGRATIONS: Sequence[str] = (
    """
    CREATE TABLE facts (name TEXT PRIMARY KEY, json BLOB NOT NULL);
    CREATE TABLE demands (id INTEGER PRIMARY KEY, json BLOB NOT NULL);
    CREATE TABLE bookings (id INTEGER PRIMARY KEY, task BLOB NOT NULL, starts BLOB NOT NULL);
    CREATE TABLE schedules (interval INTEGER PRIMARY KEY, packed BLOB NOT NULL);
    """,
    """
    ALTER TABLE bookings ADD COLUMN later BLOB NOT NULL DEFAULT x'';
    CREATE TABLE usage (
        day TEXT, account TEXT, name TEXT,
        demands INTEGER NOT NULL, packets INTEGER NOT NULL,
        promised_us INTEGER NOT NULL, bonus_us INTEGER NOT NULL,
        PRIMARY KEY (day, account, name)
    ) WITHOUT ROWID;
    """,
    """
    CREATE TABLE journal (number INTEGER PRIMARY KEY, packed BLOB NOT NULL);
    CREATE TABLE tallies (id INTEGER PRIMARY KEY, json BLOB NOT NULL);
    CREATE TABLE peers (name TEXT PRIMARY KEY, json BLOB NOT NULL) WITHOUT ROWID;
    CREATE TABLE ended (
        id INTEGER PRIMARY KEY, at_us INTEGER NOT NULL, source TEXT NOT NULL, status TEXT NOT NULL,
        first_interval INTEGER, last_interval INTEGER, path TEXT
    );
    CREATE INDEX ended_by_age ON ended (at_us);
    CREATE INDEX ended_by_source ON ended (source, at_us);
    CREATE TABLE ended_records (id INTEGER PRIMARY KEY, packed BLOB NOT NULL);
    CREATE TABLE labels (
        kind TEXT, name TEXT, key TEXT, id INTEGER, PRIMARY KEY (kind, name, key, id)
    ) WITHOUT ROWID;
    CREATE INDEX labels_by_id ON labels (id);
    """,
)
"""Script n takes version n to n + 1. A released script never changes.

One that alters a table of the journal must allow for the rows that are not yet folded into it.
"""

WAL_BYTES = 2**24
"""A checkpoint copies each page once, however often the log has it, so a long log saves wear."""


class StateError(Exception):
    """The daemon will not start on this state. The message gives the cause and the way out."""


def damaged(path: Path, cause: object) -> StateError:
    return StateError(
        f"{path} is damaged ({cause}). Restore a backup, or move {path.name}* out of the "
        "directory to start with no demands; nothing was changed"
    )


def unreadable(path: Path, error: Exception) -> StateError:
    """The error's own words could quote a demand's metadata."""
    return damaged(path, f"a row cannot be read: {type(error).__name__}")


def open_database(path: Path, migrations: Sequence[str] = MIGRATIONS) -> sqlite3.Connection:
    try:
        # One thread at a time uses it, but not always the same one.
        database = sqlite3.connect(path, check_same_thread=False)
        try:
            _prepare(database, path, migrations)
        except BaseException:
            database.close()
            raise
    except sqlite3.OperationalError as error:
        raise StateError(f"{path}: {error}. Check its permissions and the free space") from None
    except sqlite3.DatabaseError as error:
        raise damaged(path, error) from None
    except DAMAGE as error:
        raise unreadable(path, error) from None
    return database


def back_up(database: sqlite3.Connection, target: Path) -> None:
    with closing(sqlite3.connect(target)) as copy:
        database.backup(copy)


def _prepare(database: sqlite3.Connection, path: Path, migrations: Sequence[str]) -> None:
    (version,) = database.execute("PRAGMA user_version").fetchone()
    (application,) = database.execute("PRAGMA application_id").fetchone()
    if application != APPLICATION_ID and database.execute("SELECT 1 FROM sqlite_master").fetchone():
        raise StateError(f"{path} is another program's database. Move it, or set state_dir")
    if version > len(migrations):
        raise StateError(
            f"{path} has format {version}, and this release reads up to {len(migrations)}. Run "
            f"the newer release, or restore the backup that it made, {path.name}.v*.backup"
        )
    (verdict,) = database.execute("PRAGMA quick_check(1)").fetchone()
    if verdict != "ok":
        raise damaged(path, " ".join(verdict.split()))
    database.execute("PRAGMA journal_mode = WAL")
    database.execute("PRAGMA synchronous = FULL")
    (page_bytes,) = database.execute("PRAGMA page_size").fetchone()
    database.execute(f"PRAGMA wal_autocheckpoint = {WAL_BYTES // page_bytes}")
    database.execute(f"PRAGMA journal_size_limit = {2 * WAL_BYTES}")
    # Debian's default is to overwrite all that is deleted, which doubles the wear.
    database.execute("PRAGMA secure_delete = FAST")
    if version == len(migrations):
        return
    if version:
        back_up(database, path.with_name(f"{path.name}.v{version}.backup"))
    with database:
        database.executescript(
            f"BEGIN; {' '.join(migrations[version:])} PRAGMA user_version = {len(migrations)};"
            f"PRAGMA application_id = {APPLICATION_ID};"
        )
        file_older_endings(database)
