import os
import sqlite3
import threading
from contextlib import closing

import pytest
import typer
from typer.testing import CliRunner

from arqond.cli.backup import backup
from arqond.daemon.store.database import open_database

app = typer.Typer()
app.command()(backup)


@pytest.fixture
def home(tmp_path):
    home = tmp_path / "what? #1 100%"
    (home / "state").mkdir(parents=True)
    (home / "arqond.toml").write_text('network = "network.toml"\nstate_dir = "state"\n')
    return home


@pytest.fixture
def database(home):
    with closing(open_database(home / "state/arqond.db")) as database:
        add_demand(database)
        yield database


def add_demand(database):
    with database:
        database.execute("INSERT INTO demands VALUES (NULL, zeroblob(5000))")
        database.execute("INSERT INTO bookings (task, starts) VALUES ('', '')")


def back_up(home, target, *options):
    return CliRunner().invoke(app, ["-c", str(home / "arqond.toml"), str(home / target), *options])


def counts(path):
    with closing(sqlite3.connect(path)) as copy:
        query = "SELECT (SELECT count(*) FROM demands), (SELECT count(*) FROM bookings)"
        return copy.execute(query).fetchone()


def test_the_copy_is_one_private_file_with_all_that_was_committed(home, database):
    database.execute("INSERT INTO demands VALUES (NULL, 'not committed')")
    result = back_up(home, "copy.db")
    assert (result.exit_code, result.output) == (0, f"{home}/copy.db: 1 demand\n")
    assert {path.name for path in home.iterdir()} == {"arqond.toml", "state", "copy.db"}
    assert (home / "copy.db").stat().st_mode & 0o777 == 0o600
    assert counts(home / "copy.db") == (1, 1)


def test_ended_demands_count_too_whether_or_not_the_state_has_been_migrated(home):
    with closing(open_database(home / "state/arqond.db")) as database:
        add_demand(database)
        database.executescript("INSERT INTO ended (at_us, source, status) VALUES (0, '', '')")
        assert back_up(home, "copy.db").output.endswith(": 2 demands\n")
        database.executescript("DROP TABLE ended")
        assert back_up(home, "older.db").output.endswith(": 1 demand\n")


def test_copies_taken_amid_writes_hold_whole_transactions(home, database):
    done = threading.Event()

    def write():
        while not done.is_set():
            add_demand(database)

    writer = threading.Thread(target=write)
    writer.start()
    try:
        seen = set()
        while len(seen) < 5 and writer.is_alive():
            assert back_up(home, "copy.db", "--replace").exit_code == 0
            seen.add(counts(home / "copy.db"))
    finally:
        done.set()
        writer.join()
    assert len(seen) == 5
    assert all(demands == bookings for demands, bookings in seen)


def test_the_daemon_need_not_be_running(home, database):
    database.close()
    assert back_up(home, "copy.db").exit_code == 0
    assert counts(home / "copy.db") == (1, 1)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["arqond.toml"], "--replace overwrites it"),
        (["."], "it is a directory"),
        (["pipe", "--replace"], "not a regular file"),
        (["absent/copy.db"], "No such file or directory"),
        (["state/arqond.db", "--replace"], "the daemon's own directory"),
        (["link/ballast"], "the daemon's own directory"),
    ],
)
def test_a_bad_target_is_refused(home, database, arguments, cause):
    (home / "link").symlink_to("state")
    os.mkfifo(home / "pipe")
    before = sorted(home.rglob("*"))
    result = back_up(home, *arguments)
    assert result.exit_code == 2
    assert cause in result.output
    assert sorted(home.rglob("*")) == before


def test_a_missing_state_is_not_made(home):
    result = back_up(home, "copy.db")
    assert result.exit_code == 2
    assert "set state_dir" in result.output
    assert not list((home / "state").iterdir())


@pytest.mark.parametrize("spoilt_from", [0, 4096])
def test_a_damaged_state_does_not_replace_a_good_backup(home, database, spoilt_from):
    database.close()
    back_up(home, "copy.db")
    with (home / "state/arqond.db").open("r+b") as file:
        file.seek(spoilt_from)
        file.write(b"\xff" * 4096)
    result = back_up(home, "copy.db", "--replace")
    assert result.exit_code == 2
    assert "cannot be copied" in result.output
    assert counts(home / "copy.db") == (1, 1)
