"""Sites and links, as any imported format gives them."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from arqond.wording import counted, listed, quoted

Attributes = Mapping[str, str]
"""A node's or an edge's values, under lower-case keys."""

_LABELS = ("label", "name")
_LATITUDES = ("lat", "latitude")
_LONGITUDES = ("lon", "longitude", "lng", "long")
_LENGTHS_KM = ("length_km", "dist_km", "distance_km")
_LENGTHS = ("dist", "length", "distance")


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


@dataclass(frozen=True)
class Link:
    ends: tuple[str, str]
    length_km: float | None = None
    directed: bool = False
    line: int | None = None


@dataclass
class Topology:
    sites: list[Site] = field(default_factory=list)
    links: list[Link] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)


@dataclass
class GraphReader:
    """Makes a topology of the nodes and edges of GML or GraphML, which share their keys."""

    unit: str
    unit_km: float
    _topology: Topology = field(default_factory=Topology)
    _length_keys: Counter[str] = field(default_factory=Counter)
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
        if key := _first(attributes, _LENGTHS_KM + _LENGTHS):
            what = f"{key} of the edge from {quoted(source)} to {quoted(target)}"
            length_km = length(attributes[key], what, line)
            if key in _LENGTHS:
                length_km *= self.unit_km
                self._length_keys[key] += 1
        self._topology.links.append(Link((source, target), length_km, directed, line))

    def finish(self) -> Topology:
        self._topology.assumptions += [
            f"`{key}` is a length in {self.unit} (--length-unit), on {counted(count, 'link')}."
            for key, count in self._length_keys.items()
        ]
        if self._off_the_globe:
            self._topology.assumptions.append(
                f"Coordinates that are not degrees are ignored: {listed(self._off_the_globe)}."
            )
        return self._topology


def number(value: object, what: str, line: int | None = None) -> float:
    try:
        result = float(str(value))
    except ValueError:
        result = math.nan
    if not math.isfinite(result):
        raise TopologyError(f"{what} should be a number such as 12.5, not {quoted(value)}", line)
    return result


def length(value: object, what: str, line: int | None = None) -> float:
    if not 0 <= (result := number(value, what, line)) <= 1e12:
        raise TopologyError(f"{what} should be from 0 to 1e12, not {result:g}", line)
    return result


def _first(attributes: Attributes, keys: Sequence[str]) -> str | None:
    return next((key for key in keys if attributes.get(key, "").strip()), None)
