"""What the attributes of nodes and edges mean, in GML, GraphML and node-link JSON alike."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from arqond.files.importing.groups import ungroup
from arqond.files.importing.model import LengthUnit
from arqond.files.importing.names import is_serial
from arqond.files.importing.topology import Edge, Position, Site, Topology, TopologyError
from arqond.files.importing.values import NOT_GIVEN, is_missing, is_number, is_true, length, number
from arqond.wording import counted, listed, quoted

Attributes = Mapping[str, str]
"""A node's or an edge's values, under lower-case keys."""

_LABELS = ("label", "name")
_NO_LABEL = ("", "None", "null", "nan", "NaN", "NAN", "<NA>")
"""Fewer than for numbers, since Nan and NA are names of places."""
_LATITUDES = ("lat", "latitude")
_LONGITUDES = ("lon", "longitude", "lng", "long")
_DRAWN_AT = ("pos", "x", "y")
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
_EDGE_IDENTITY = ("source", "target", "id", "key", "directed")


@dataclass
class GraphReader:
    """Makes a topology of the nodes and edges that a parser finds."""

    unit: LengthUnit
    """Of the lengths whose key names none."""
    topology: Topology = field(default_factory=Topology)
    _group_of: dict[str, str] = field(default_factory=dict)
    _length_keys: Counter[str] = field(default_factory=Counter)
    _missing_keys: Counter[str] = field(default_factory=Counter)
    _unused_keys: set[str] = field(default_factory=set)
    _drawing_keys: set[str] = field(default_factory=set)
    _off_the_globe: list[str] = field(default_factory=list)
    _half_placed: list[str] = field(default_factory=list)

    def add_node(
        self,
        id: str | None,
        attributes: Attributes,
        line: int | None = None,
        group: str | None = None,
    ) -> None:
        if id is None:
            raise TopologyError("a node has no id", line)
        if group is not None:
            self._group_of[id] = group
        label = _label(id, attributes)
        position = self._position(id, label or id, attributes, line)
        is_fork = is_true(attributes.get("hyperedge"))
        self.topology.sites.append(Site(id, label, position, line, is_fork=is_fork))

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
            self._unused_keys.update(
                key for key, text in attributes.items() if _may_be_length(text)
            )
        self.topology.edges.append(Edge((source, target), length_km, directed, line))

    def finish(self) -> Topology:
        said = self.topology.assumptions
        said += [
            f"`{key}` is a length in {self.unit} (--length-unit), on {counted(count, 'link')}."
            for key, count in self._length_keys.items()
        ]
        said.about(
            [f"{count:,} of `{key}`" for key, count in self._missing_keys.items()], NOT_GIVEN
        )
        if unused := sorted(self._unused_keys.difference(_EDGE_IDENTITY)):
            said.append(
                "Links with no length have numbers that are not used: "
                f"{listed([f'`{key}`' for key in unused], 12)}. "
                "If one is a length, rename it `length_km`, `length_m` or `length_mi`."
            )
        if any(edge.length_km is None for edge in self.topology.edges):
            said.about(
                [f"`{key}`" for key in sorted(self._drawing_keys)],
                "Only `lat` and `lon` place a site. These may be a drawing's, and are not used",
            )
        said.about(self._off_the_globe, "Coordinates that are not degrees are ignored")
        said.about(self._half_placed, "A latitude or a longitude without the other is ignored")
        return ungroup(self.topology, self._group_of)

    def _position(
        self, id: str, name: str, attributes: Attributes, line: int | None
    ) -> Position | None:
        keys = [key for each in (_LATITUDES, _LONGITUDES) if (key := self._first(attributes, each))]
        if not keys:
            self._drawing_keys.update(attributes.keys() & _DRAWN_AT)
        elif len(keys) == 1:
            self._half_placed.append(name)
        else:
            north, east = (number(attributes[k], f"{k} of node {quoted(id)}", line) for k in keys)
            if abs(north) <= 90 and abs(east) <= 360:
                return north, east
            self._off_the_globe.append(name)
        return None

    def _length_key(self, attributes: Attributes) -> tuple[str, LengthUnit] | None:
        for unit, pattern in _LENGTHS_WITH_UNIT.items():
            if key := self._first(attributes, list(filter(pattern.fullmatch, attributes))):
                return key, unit
        return (key, self.unit) if (key := self._first(attributes, _LENGTHS)) else None

    def _first(self, attributes: Attributes, keys: Sequence[str]) -> str | None:
        """The first key that has a value. Those before it are counted as missing."""
        for key in filter(attributes.__contains__, keys):
            if not is_missing(attributes[key]):
                return key
            self._missing_keys[key] += 1
        return None


def _label(id: str, attributes: Attributes) -> str:
    """Words come before serial numbers, which networkx and Gephi put in `label` unasked."""
    labels = [attributes.get(key, "").strip() for key in _LABELS]
    # igraph renumbers the nodes, and keeps each old id as an attribute.
    ids = [attributes.get("id", "").strip(), id.strip()]
    worded = [text for text in labels + ids if not is_serial(text)]
    return next((text for text in worded + labels if text not in _NO_LABEL), "")


def _may_be_length(text: str) -> bool:
    return is_number(re.sub(r"k?m$", "", text.strip()))
