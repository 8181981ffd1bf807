"""The one file that every stub of a testbed, and its plane, reads."""

import zlib
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import Field, Strict, model_validator

from agents.transport.connection import DEFAULT_ENDPOINT
from arqond.protocol.credentials import file_stem
from arqond.protocol.requests import Name
from arqond.reading.toml import RelativePath, Table, read_toml

Seconds = Annotated[float, Field(gt=0, le=10**8)]


class StubError(Exception):
    """Something that the user can put right, in words that say what."""


class Application(Table):
    """What an emulated end node may run."""

    pairs: Annotated[int, Field(ge=1, le=100)] = 1
    min_fidelity: Annotated[float, Field(ge=0.25, le=1)] = 0.5
    rest: Annotated[float, Field(ge=0, le=1000)] = 0
    """Its minsep, the time for local operations, as a multiple of the time for one packet."""
    stream: bool | None = None
    share: Annotated[float, Field(ge=0, le=1)] | None = None
    """It asks for this part of its path's time, in place of a count."""

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        if self.share is not None and self.stream is False:
            raise ValueError("a share is always a stream, so stream cannot be false")
        return self


APPLICATIONS = {
    "teleportation": Application(pairs=1, min_fidelity=0.55, rest=0.5),
    "qkd": Application(pairs=1, min_fidelity=0.85, rest=0),
    "blind-computing-2": Application(pairs=2, min_fidelity=0.8, rest=1),
    "blind-computing-6": Application(pairs=6, min_fidelity=0.8, rest=1),
}


class Traffic(Table):
    """The demands that each emulated end node submits."""

    users: Annotated[int, Field(ge=1, le=1000)] = 1
    """How many demands an end node keeps going at once."""
    share: Annotated[float, Field(gt=0, le=1)] = 0.2
    """The mean share of its path's time that a demand needs."""
    intervals: Annotated[int, Field(ge=1, le=10**6)] = 6
    """How many intervals of service a demand allows for, if its path is fast enough."""
    pause_s: Seconds = 1.0
    """The mean wait before each demand."""
    duration_s: Seconds | None = None
    """How long an end node goes on submitting, from its first registration."""
    application: Annotated[dict[Name, Application], Field(min_length=1)] = APPLICATIONS


class Config(Table):
    network: RelativePath
    endpoint: str = DEFAULT_ENDPOINT
    plane: str = "tcp://127.0.0.1:5580"
    keys_dir: RelativePath | None = None
    seed: Annotated[int, Field(ge=0)] | None = None
    external: Annotated[tuple[str, ...], Strict(False)] = ()
    arm_ahead_s: Annotated[float, Field(ge=0.2, le=60)] = 0.6
    traffic: Traffic | None = None

    def key_of(self, peer: str) -> Path | None:
        return self.keys_dir and self.keys_dir / f"{file_stem(peer)}.key"

    def rng_of(self, name: str) -> np.random.Generator:
        """Each stub has random numbers of its own, whichever process it runs in."""
        seed = None if self.seed is None else [self.seed, zlib.crc32(name.encode())]
        return np.random.default_rng(seed)


def read_config(path: Path) -> Config:
    return read_toml(path, Config)
