"""`arqond backup`: a consistent copy of the state, whether or not the daemon runs."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from arqond.cli.errors import reporting_errors
from arqond.cli.run import ConfigOption
from arqond.files.config import read_config
from arqond.reading.errors import FileError, accessing
from arqond.wording import counted, printable


def backup(
    path: ConfigOption,
    target: Annotated[Path, typer.Argument(help="The file to write.", readable=False)],
    replace: Annotated[bool, typer.Option(help="Overwrite an earlier backup.")] = False,
) -> None:
    """Copy the state to one file. The daemon may be running, and is not held up."""
    # Imported here, so that the other commands start quickly.
    from arqond.daemon.store.store import FILE_NAME

    with reporting_errors():
        source = read_config(path).state_dir / FILE_NAME
        with accessing():
            _check_paths(source, target, replace)
        try:
            with accessing(target):
                demands = _write(source, target)
        except sqlite3.DatabaseError as error:
            raise FileError(source, f"cannot be copied to {target}: {error}") from None
    typer.echo(printable(f"{target}: {counted(demands, 'demand')}"))


def _check_paths(source: Path, target: Path, replace: bool) -> None:
    if not source.is_file():
        raise FileError(source, "there is no state here; set state_dir to the daemon's")
    if target.is_dir():
        raise FileError(target, "it is a directory; name a file in it")
    if target.exists() and not target.is_file():
        raise FileError(target, "it is not a regular file")
    if target.parent.exists() and target.parent.samefile(source.parent):
        raise FileError(target, "that is the daemon's own directory; choose another")
    if target.exists() and not replace:
        raise FileError(target, "it exists; --replace overwrites it")


def _write(source: Path, target: Path) -> int:
    """Whole or not at all, so a failure spoils no earlier backup. Returns how many demands."""
    with TemporaryDirectory(prefix=".arqond-backup-", dir=target.parent) as directory:
        draft = Path(directory) / "draft"
        draft.touch(mode=0o600)
        demands = _copy(source, draft)
        _sync(draft)
        draft.replace(target)
    _sync(target.parent)
    return demands


def _copy(source: Path, draft: Path) -> int:
    with (
        closing(sqlite3.connect(f"{source.absolute().as_uri()}?mode=ro", uri=True)) as database,
        closing(sqlite3.connect(draft)) as copy,
    ):
        # In one step it is one read transaction, which the daemon's writes do not wait for.
        database.backup(copy)
        # Or whoever reads the copy would need to make a log beside it.
        copy.execute("PRAGMA journal_mode = DELETE")
        (verdict,) = copy.execute("PRAGMA quick_check(1)").fetchone()
        if verdict != "ok":
            raise sqlite3.DatabaseError(f"it is damaged ({' '.join(verdict.split())})")
        # A state that has yet to be migrated has its ended demands among the live ones.
        tables = copy.execute("SELECT name FROM sqlite_master WHERE name IN ('demands', 'ended')")
        counts = [f"SELECT count(*) FROM {name}" for (name,) in tables]
        return sum(copy.execute(query).fetchone()[0] for query in counts)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
