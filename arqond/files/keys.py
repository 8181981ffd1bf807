"""The keys directory: the daemon's own key pair, and a file for each enrolled public key.

server.key          the daemon's key pair
peers/NAME.toml     a peer's role and public key; its secret is never kept here
"""

import os
from pathlib import Path

import tomli_w
import zmq
from pydantic import Field

from arqond.protocol.credentials import Credentials, Key, file_stem
from arqond.protocol.requests import Name, Role
from arqond.reading.errors import FileError, accessing
from arqond.reading.toml import Table, read_toml


class KeyPair(Table):
    public_key: Key
    secret_key: Key = Field(repr=False)


class Enrolment(Table):
    name: Name
    role: Role
    public_key: Key


class KeysDirectory:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._server = path / "server.key"
        self._peers = path / "peers"

    def server_keys(self) -> KeyPair:
        if not _exists(self._server):
            raise FileError(self._server, "there is no key yet; make one with `arqond keys add`")
        return read_toml(self._server, KeyPair, secret=True)

    def enrolments(self) -> tuple[list[Enrolment], list[FileError]]:
        """A file that cannot be read enrols no one, and spoils no other."""
        by_key: dict[str, Enrolment] = {}
        errors = []
        try:
            paths = [path for path in self._peers.iterdir() if path.suffix == ".toml"]
        except FileNotFoundError:
            return [], []
        except OSError as error:
            return [], [FileError(self._peers, error.strerror or str(error))]
        for path in sorted(paths):
            try:
                enrolment = read_toml(path, Enrolment)
            except FileError as error:
                errors.append(error)
                continue
            if (first := by_key.setdefault(enrolment.public_key, enrolment)) != enrolment:
                errors.append(FileError(path, f"this key is already enrolled for {first.name}"))
        return list(by_key.values()), errors

    def changed_ns(self) -> int:
        """Changes whenever a key is enrolled or revoked."""
        try:
            return self._peers.stat().st_mtime_ns
        except OSError:
            return 0

    def is_enrolled(self, name: str) -> bool:
        return _exists(self._file_of(name))

    def is_server_key(self, path: Path) -> bool:
        return path.resolve() == self._server.resolve()

    def add(self, name: str, role: Role, key_file: Path) -> None:
        """Makes a key, writes it for the peer, and enrols it in place of any earlier one."""
        for directory in (self.path, self._peers):
            if not directory.exists():
                directory.mkdir(parents=True)
                # Whatever the umask, the daemon's group must get in.
                directory.chmod(directory.stat().st_mode | 0o050)
        if not self._server.exists():
            _write(self._server, _new_pair().model_dump(), 0o640)
        pair = _new_pair()
        server_key = self.server_keys().public_key
        credentials = Credentials(name=name, role=role, server_key=server_key, **pair.model_dump())
        _write(key_file, credentials.model_dump(), 0o600)
        enrolment = Enrolment(name=name, role=role, public_key=pair.public_key)
        _write(self._file_of(name), enrolment.model_dump(), 0o644)

    def revoke(self, name: str) -> None:
        self._file_of(name).unlink()

    def _file_of(self, name: str) -> Path:
        return self._peers / f"{file_stem(name)}.toml"


def _exists(path: Path) -> bool:
    with accessing(path):
        return path.exists()


def _new_pair() -> KeyPair:
    public_key, secret_key = zmq.curve_keypair()
    return KeyPair(public_key=public_key.decode(), secret_key=secret_key.decode())


def _write(path: Path, fields: dict[str, str], mode: int) -> None:
    """Whole or not at all, since the daemon may be reading."""
    draft = path.with_name(f".{path.name}.new")
    draft.unlink(missing_ok=True)
    with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
        os.fchmod(file.fileno(), mode)
        tomli_w.dump(fields, file)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
