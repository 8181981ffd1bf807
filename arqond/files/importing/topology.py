"""Sites and edges, as any imported format gives them."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from arqond.files.importing.model import LengthUnit
from arqond.wording import counted, listed, quoted

Attributes = Mapping[str, str]
"""A node's or an edge's values, under lower-case keys."""

_LABELS = ("label", "name")
_LATITUDES = ("lat", "latitude")
_LONGITUDES = ("lon", "longitude", "lng", "long")
_LENGTHS = ("dist", "length", "distance")
_UNITS = {
    LengthUnit.KM: "km|kilomet(?:er|re)s?",
    LengthUnit.M: "m|met(?:er|re)s?",
    LengthUnit.MI: "mi|miles?",
}
_LENGTHS_WITH_UNIT = {
    unit: re.compile(rf"(?:{'|'.join(_LENGTHS)})[ _.(\[-]*(?:{words})[)\]]?")
    for unit, words in _UNITS.items()
}
_EDGE_IDENTITY = ("source", "target", "id", "key")


class TopologyError(Exception):
    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause, line)
        self.cause = cause
        self.line = line


@dataclass(frozen=True)
class Site:
    id: str
    label: str
    position: tuple[float, float] | None = None
    """Latitude and longitude in degrees."""
    line: int | None = None
    junction: Mapping[str, float | None] = field(default_factory=dict)
    """What the file says of its junction, under the network file's keys."""


@dataclass(frozen=True)
class Edge:
    ends: tuple[str, str]
    length_km: float | None = None
    directed: bool = False
    line: int | None = None


@dataclass
class Topology:
    sites: list[Site] = field(default_factory=list)
    edges: list[Edge] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)


@dataclass
class GraphReader:
    """Makes a topology of the nodes and edges of GML or GraphML, which share their keys."""

    unit: LengthUnit
    """Of the lengths whose key names none."""
    _topology: Topology = field(default_factory=Topology)
    _length_keys: Counter[str] = field(default_factory=Counter)
    _unused_keys: set[str] = field(default_factory=set)
    _off_the_globe: list[str] = field(default_factory=list)

    def add_node(self, id: str | None, attributes: Attributes, line: int | None = None) -> None:
        if id is None:
            raise TopologyError("a node has no id", line)
        label = attributes[key].strip() if (key := _first(attributes, _LABELS)) else ""
        latitude, longitude = _first(attributes, _LATITUDES), _first(attributes, _LONGITUDES)
        position = None
        if latitude and longitude:
            north = number(attributes[latitude], f"{latitude} of node {quoted(id)}", line)
            east = number(attributes[longitude], f"{longitude} of node {quoted(id)}", line)
            if abs(north) <= 90 and abs(east) <= 360:
                position = (north, east)
            else:
                self._off_the_globe.append(label or id)
        self._topology.sites.append(Site(id, label, position, line))

    def add_edge(
        self,
        ends: tuple[str | None, str | None],
        attributes: Attributes,
        directed: bool,
        line: int | None = None,
    ) -> None:
        source, target = ends
        if source is None or target is None:
            raise TopologyError("an edge lacks its source or its target", line)
        length_km = None
        if found := self._length_key(attributes):
            key, unit = found
            what = f"{key} of the edge from {quoted(source)} to {quoted(target)}"
            length_km = length(attributes[key], what, line) * unit.km
            if key in _LENGTHS:
                self._length_keys[key] += 1
        else:
            self._unused_keys.update(key for key, text in attributes.items() if _is_number(text))
        self._topology.edges.append(Edge((source, target), length_km, directed, line))

    def finish(self) -> Topology:
        self._topology.assumptions += [
            f"`{key}` is a length in {self.unit} (--length-unit), on {counted(count, 'link')}."
            for key, count in self._length_keys.items()
        ]
        if unused := sorted(self._unused_keys.difference(_EDGE_IDENTITY)):
            self._topology.assumptions.append(
                "Links with no length have numbers that are not used: "
                f"{listed([f'`{key}`' for key in unused], 12)}. "
                "If one is a length, rename it `length_km`, `length_m` or `length_mi`."
            )
        if self._off_the_globe:
            self._topology.assumptions.append(
                f"Coordinates that are not degrees are ignored: {listed(self._off_the_globe)}."
            )
        return self._topology

    def _length_key(self, attributes: Attributes) -> tuple[str, LengthUnit] | None:
        for unit, pattern in _LENGTHS_WITH_UNIT.items():
            if key := _first(attributes, list(filter(pattern.fullmatch, attributes))):
                return key, unit
        return (key, self.unit) if (key := _first(attributes, _LENGTHS)) else None


def number(value: object, what: str, line: int | None = None) -> float:
    if not _is_number(str(value)):
        raise TopologyError(f"{what} should be a number such as 12.5, not {quoted(value)}", line)
    return float(str(value))


def length(value: object, what: str, line: int | None = None) -> float:
    if not 0 <= (result := number(value, what, line)) <= 1e12:
        raise TopologyError(f"{what} should be from 0 to 1e12, not {result:g}", line)
    return result


def _is_number(text: str) -> bool:
    try:
        return math.isfinite(float(text))
    except ValueError:
        return False


def _first(attributes: Attributes, keys: Sequence[str]) -> str | None:
    return next((key for key in keys if attributes.get(key, "").strip()), None)
