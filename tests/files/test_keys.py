import os
import stat
from pathlib import Path

import pytest

from arqond.files.keys import KeysDirectory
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
