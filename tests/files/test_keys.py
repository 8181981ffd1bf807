import os
import stat
from pathlib import Path

import pytest

from arqond.files.keys import KeysDirectory
from arqond.protocol.credentials import Credentials
from arqond.reading.errors import FileError


def test_the_daemon_can_read_keys_made_under_any_umask(tmp_path):
    umask = os.umask(0o077)
    try:
        KeysDirectory(tmp_path / "keys").add("alice", "end_node", tmp_path / "alice.key")
    finally:
        os.umask(umask)
    modes = {path.name: stat.S_IMODE(path.stat().st_mode) for path in tmp_path.rglob("*")}
    assert modes == {
        "keys": 0o750,
        "peers": 0o750,
        "server.key": 0o640,
        "alice.toml": 0o644,
        "alice.key": 0o600,
    }


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_key_file_reads_the_same_however_it_was_saved(tmp_path, encoding):
    file = tmp_path / "alice.key"
    KeysDirectory(tmp_path).add("alice", "end_node", file)
    clean = Credentials.read(file)
    file.write_text(file.read_text(), encoding, newline="\r")
    assert Credentials.read(file) == clean


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ('"{}', "not TOML"),
        ("\u201c{}\u201d", "use straight quotes"),
        ('"{} "', "40 characters"),
        ('["{}"]', "should be text"),
    ],
)
def test_the_error_of_a_damaged_key_file_keeps_the_secret(tmp_path, value, cause):
    keys, file = KeysDirectory(tmp_path), tmp_path / "alice.key"
    keys.add("alice", "end_node", file)
    for path, read in (
        (file, lambda: Credentials.read(file)),
        (tmp_path / "server.key", keys.server_keys),
    ):
        secret = read().secret_key
        path.write_text(path.read_text().replace(f'"{secret}"', value.format(secret)), "utf-8")
        with pytest.raises(FileError, match=rf"line \d: .*{cause}") as raised:
            read()
        assert secret[:8] not in str(raised.value)


def test_a_bad_file_spoils_no_other(tmp_path):
    keys = KeysDirectory(tmp_path)
    keys.add("alice", "end_node", tmp_path / "alice.key")
    (tmp_path / "peers" / "bob.toml").write_text("role = 3")
    enrolments, errors = keys.enrolments()
    assert [each.name for each in enrolments] == ["alice"]
    assert [error.file.name for error in errors] == ["bob.toml"]


def test_a_directory_that_cannot_be_entered_is_named(tmp_path, monkeypatch):
    def denied(*_, **__):
        raise PermissionError(13, "Permission denied")

    keys = KeysDirectory(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(Path, "exists", denied)
        patch.setattr(Path, "iterdir", denied)
        with pytest.raises(FileError, match=r"server\.key: Permission denied"):
            keys.server_keys()
        assert "peers: Permission denied" in str(keys.enrolments()[1][0])
