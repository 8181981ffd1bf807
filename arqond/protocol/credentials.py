"""The key file that `arqond keys add` writes and a peer connects with."""

import re
from hashlib import sha256
from pathlib import Path
from typing import Annotated
from urllib.parse import quote

from pydantic import AfterValidator, Field

from arqond.protocol.requests import Name, Role
from arqond.reading.toml import Table, read_toml


def _check_key(key: str) -> str:
    if not re.fullmatch(r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}", key):
        raise ValueError("should be 40 characters of Z85, as `arqond keys add` wrote them")
    return key


Key = Annotated[str, AfterValidator(_check_key)]
"""A CURVE key."""


def file_stem(name: str) -> str:
    """No name can lead out of its directory, or be too long for it."""
    stem = quote(name, safe="", errors="replace")
    return stem if len(stem) <= 200 else f"{stem[:160]}-{sha256(stem.encode()).hexdigest()[:32]}"


class Credentials(Table):
    name: Name
    role: Role
    public_key: Key
    secret_key: Key = Field(repr=False)
    server_key: Key

    @classmethod
    def read(cls, path: str | Path) -> "Credentials":
        return read_toml(path, cls, secret=True)
