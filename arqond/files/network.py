"""The network file, read and written."""

import json
import math
import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar

from pydantic import BeforeValidator, Field, Strict, field_validator, model_validator

from arqond.files.path_model import model_warnings
from arqond.model.channels import MAX_CHANNELS
from arqond.model.maintenance import MAX_DURATION_US, Maintenance
from arqond.model.network import (
    Backbone,
    Calibration,
    Egi,
    EndNode,
    Group,
    Junction,
    Network,
    PathEntry,
    PathModel,
)
from arqond.model.time import SECOND_US, to_seconds, to_us
from arqond.model.zones import epoch_us, moment_at, offset_name, zone_named
from arqond.network.graph import NetworkError, validate
from arqond.reading.errors import FileError
from arqond.reading.times import DateAndTime, located, read_zone
from arqond.reading.toml import AnyCase, Document, Table
from arqond.wording import printable, quoted

Item = TypeVar("Item")

MAX_COMPONENTS = 100_000
MAX_PATH_ENTRIES = 50_000
MAX_CALIBRATIONS = 10_000
MAX_MAINTENANCE = 1000
MAX_GROUPS = 10_000

# Light crosses a lab in less than a microsecond, so these are not rounded to whole ones.
_KEPT_IN_SECONDS = ("memory_s", "delay_s")

_Names = Annotated[list[str], Field(max_length=1024)]
_Rate = Annotated[float, Field(gt=0, le=1e9)]
_Fidelity = Annotated[float, Field(ge=0.25, le=1)]
_Seconds = Annotated[float, Field(ge=0, le=86_400)]
Lifetime = Annotated[
    Annotated[float, Field(ge=1e-12, le=1e9)] | None,
    BeforeValidator(lambda value: None if value == math.inf else value),
]
"""Of a memory, in seconds. No limit is written as `inf`, and kept as None."""


class _Component(Table):
    channels: Annotated[int, Field(ge=1, le=MAX_CHANNELS)] = 1


class _Egi(_Component):
    hub: str
    rate_hz: _Rate
    fidelity: _Fidelity
    setup_s: _Seconds = 0
    delay_s: _Seconds = 0


class _Junction(_Component):
    egis: _Names
    swap_success: Annotated[float, Field(gt=0, le=1)]
    memory_s: Lifetime = None
    swap_fidelity: _Fidelity = 1


class _Backbone(_Component):
    junctions: _Names
    rate_hz: _Rate
    fidelity: _Fidelity
    setup_s: _Seconds = 0
    delay_s: _Seconds = 0


class _EndNode(_Component):
    egis: _Names
    setup_s: _Seconds = 0
    discoverable: bool = False
    accept_from: _Names | None = None


class _PathEntry(Table):
    via: _Names
    rate_hz: _Rate | None = None
    fidelity: _Fidelity | None = None
    setup_s: _Seconds | None = None
    allowed: bool = True


class _Calibration(Table):
    components: _Names
    duration_s: Annotated[float, Field(ge=0.001, le=86_400)]
    every: Annotated[int, Field(ge=1, le=1_000_000)] = 1
    period_s: Annotated[float, Field(gt=0, le=366 * 86_400)] | None = None

    @model_validator(mode="after")
    def _check_one_rhythm(self) -> Self:
        if {"every", "period_s"} <= self.model_fields_set:
            raise ValueError("give period_s or every, not both")
        return self


class _Maintenance(Table):
    components: _Names
    start: DateAndTime
    timezone: str | None = None
    duration_s: Annotated[float, Field(ge=0.001, le=MAX_DURATION_US // SECOND_US)]
    repeat: Annotated[str, Field(max_length=256)] | None = None

    @field_validator("timezone")
    @classmethod
    def _check_zone(cls, timezone: str) -> str:
        read_zone(timezone)
        return timezone


class _Group(Table):
    members: _Names
    max_share: Annotated[float, Field(gt=0, le=1)] = 1
    bonus_weight: Annotated[float, Field(ge=0, le=1000)] | None = None


class NetworkFile(Table):
    path_model: Annotated[PathModel, Strict(False), AnyCase] = PathModel.BUFFERED
    egi: dict[str, _Egi] = Field(default_factory=dict)
    junction: dict[str, _Junction] = Field(default_factory=dict)
    backbone: dict[str, _Backbone] = Field(default_factory=dict)
    end_node: dict[str, _EndNode] = Field(default_factory=dict)
    path: list[_PathEntry] = Field(default_factory=list, max_length=MAX_PATH_ENTRIES)
    calibration: dict[str, _Calibration] = Field(default_factory=dict, max_length=MAX_CALIBRATIONS)
    maintenance: dict[str, _Maintenance] = Field(default_factory=dict, max_length=MAX_MAINTENANCE)
    group: dict[str, _Group] = Field(default_factory=dict, max_length=MAX_GROUPS)


def read_network(path: str | Path) -> Network:
    """A valid network, or `FileError`."""
    return network_from(Document(path))


def read_with_warnings(path: str | Path) -> tuple[Network, list[str]]:
    """Also what its path model assumes or ignores, which takes the file itself to tell."""
    document = Document(path)
    network = network_from(document)
    return network, model_warnings(document, network)


def network_from(document: Document) -> Network:
    network = _convert(document)
    count = len(network.components())
    # A reload that caught the file half written must not empty the network.
    if count == 0:
        raise FileError(document.path, "declares no component; begin with an [egi.NAME] table")
    if count > MAX_COMPONENTS:
        raise FileError(document.path, f"has {count:,} components; the limit is {MAX_COMPONENTS:,}")
    try:
        validate(network)
    except NetworkError as error:
        raise document.error(error.place, error.cause) from None
    return network


def _convert(document: Document) -> Network:
    file = document.as_model(NetworkFile)

    def each(tables: Mapping[str, Table], kind: Callable[..., Item]) -> dict[str, Item]:
        return {name: kind(**_fields(table)) for name, table in tables.items()}

    return Network(
        each(file.egi, Egi),
        each(file.junction, Junction),
        each(file.backbone, Backbone),
        each(file.end_node, EndNode),
        tuple(PathEntry(**_fields(entry)) for entry in file.path),
        each(file.calibration, Calibration),
        {name: _maintenance(document, name, table) for name, table in file.maintenance.items()},
        each(file.group, Group),
        file.path_model,
    )


def _maintenance(document: Document, name: str, table: _Maintenance) -> Maintenance:
    try:
        start_us = epoch_us(located(table.start, table.timezone))
    except ValueError as error:
        advice = "" if table.timezone or table.start.tzinfo else ", or set timezone"
        cause = f"the start of maintenance {quoted(name)}: {error}{advice}"
        raise document.error(("maintenance", name, "start"), cause) from None
    timezone = table.timezone or offset_name(table.start)
    return Maintenance(
        tuple(table.components), start_us, to_us(table.duration_s), timezone, table.repeat
    )


def _fields(table: Table) -> dict[str, Any]:
    """The reverse of `_assignments`: seconds become microseconds, and lists tuples."""
    fields: dict[str, Any] = {}
    for key, value in vars(table).items():
        if key.endswith("_s") and key not in _KEPT_IN_SECONDS:
            fields[f"{key.removesuffix('_s')}_us"] = None if value is None else to_us(value)
        else:
            fields[key] = tuple(value) if isinstance(value, list) else value
    return fields


def format_network(network: Network, comments: Mapping[str, str] | None = None) -> str:
    """The text that reads back as `network`, with a comment above any component that has one."""
    comments = comments or {}
    blocks = [[f"path_model = {_value(network.path_model)}"]]
    for kind, named in (
        ("egi", network.egis),
        ("junction", network.junctions),
        ("backbone", network.backbones),
        ("end_node", network.end_nodes),
        ("calibration", network.calibrations),
        ("maintenance", network.maintenance),
        ("group", network.groups),
    ):
        for name, item in named.items():
            comment = [f"# {printable(comments[name])}"] if name in comments else []
            key = name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _value(name)
            blocks.append([*comment, f"[{kind}.{key}]", *_assignments(item)])
    blocks += [["[[path]]", *_assignments(entry)] for entry in network.paths]
    return "\n".join("\n".join(block) + "\n" for block in blocks)


def _assignments(item: object) -> Iterator[str]:
    fields = dict(vars(item))
    if isinstance(item, Maintenance):
        # With its offset, even a local time that comes twice reads back.
        start = moment_at(fields.pop("start_us"), zone_named(item.timezone))
        yield f"start = {start.isoformat()}"
    for key, value in fields.items():
        # A dataclass keeps its defaults as class attributes.
        if value == getattr(type(item), key, ...):
            continue
        if key.endswith("_us"):
            yield f"{key.removesuffix('_us')}_s = {_value(to_seconds(value))}"
        else:
            yield f"{key} = {_value(value)}"


def _value(value: object) -> str:
    """For names, finite numbers, booleans and lists, JSON is TOML, and stays on one line."""
    return json.dumps(value, ensure_ascii=False)
