"""The key file that `arqond keys add` writes and a peer connects with."""

import tomllib
from hashlib import sha256
from pathlib import Path
from typing import Annotated
from urllib.parse import quote

from pydantic import BaseModel, ConfigDict, Field, StringConstraints, ValidationError

from arqond.protocol.codec import describe
from arqond.protocol.requests import Name, Role

Key = Annotated[str, StringConstraints(pattern=r"^[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}$")]
"""A CURVE key in Z85."""


def file_stem(name: str) -> str:
    """No name can lead out of its directory, or be too long for it."""
    stem = quote(name, safe="", errors="replace")
    return stem if len(stem) <= 200 else f"{stem[:160]}-{sha256(stem.encode()).hexdigest()[:32]}"


class KeyFileError(Exception):
    pass


class Credentials(BaseModel):
    model_config = ConfigDict(frozen=True)

    name: Name
    role: Role
    public_key: Key
    secret_key: Key = Field(repr=False)
    server_key: Key

    @classmethod
    def read(cls, path: str | Path) -> "Credentials":
        try:
            return cls.model_validate(tomllib.loads(Path(path).read_text("utf-8-sig")))
        except OSError as error:
            raise KeyFileError(f"{path}: {error.strerror}") from None
        except ValidationError as error:
            raise KeyFileError(f"{path} is not a key file: {describe(error)}") from None
        except ValueError as error:
            raise KeyFileError(f"{path} is not a key file: {error}") from None
