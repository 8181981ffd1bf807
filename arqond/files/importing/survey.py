"""Settles what real topology files leave open: names, doubled links and missing lengths."""

import math
import re
import statistics
import unicodedata
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

from arqond.files.importing.model import ImportModel
from arqond.files.importing.topology import Edge, Site, Topology, TopologyError
from arqond.model.network import Junction
from arqond.wording import counted, listed, quoted

_EARTH_RADIUS_KM = 6371.0
_LAST_RESORT_KM = 50.0
_MAX_SLUG = 40
_OF_JUNCTION = ("swap_success", "swap_fidelity", "memory_s")


@dataclass(frozen=True)
class Span:
    """An edge between two named sites, with a length and where that came from."""

    name: str
    ends: tuple[str, str]
    length_km: float
    origin: str


class Survey:
    """A topology's `sites` by name, their `junctions` and its `spans`, with `assumptions`."""

    def __init__(self, topology: Topology, model: ImportModel) -> None:
        self.assumptions = list(topology.assumptions)
        self._model = model
        self._by_id = _index(topology)
        self._names = self._name_sites()
        self.sites = {name: self._by_id[id] for id, name in self._names.items()}
        self.spans = self._measure(self._name_edges(self._undirected(topology.edges)))
        self.junctions = self._junctions()

    def _assume(self, assumption: str, names: list[str]) -> None:
        if names:
            self.assumptions.append(f"{assumption}: {listed(names)}.")

    def _junctions(self) -> dict[str, Junction]:
        """A flag that is given comes before the file, and the file before a flag's default."""
        model = self._model
        values = {name: {key: getattr(model, key) for key in _OF_JUNCTION} for name in self.sites}
        for key in _OF_JUNCTION:
            stating = [name for name, site in self.sites.items() if key in site.junction]
            flag = f"--{key.replace('_', '-')}"
            if key in model.model_fields_set:
                self._assume(f"{flag} overrules the file at", stating)
            elif key == "memory_s" and not model.is_waiting:
                self._assume("The buffered model has no use for the memory lifetimes at", stating)
            else:
                self._assume(f"{key} comes from the file, and not from {flag}, at", stating)
                for name in stating:
                    values[name][key] = self.sites[name].junction[key]
        return {name: Junction((f"egi-{name}",), **each) for name, each in values.items()}

    def _name_sites(self) -> dict[str, str]:
        slugs = {id: _slug(site.label) for id, site in self._by_id.items()}
        uses = Counter(slugs.values())
        names = {id: slug for id, slug in slugs.items() if slug and uses[slug] == 1}
        taken, renamed = set(names.values()), []
        for number, (id, slug) in enumerate(slugs.items()):
            if id not in names:
                name = f"{slug or 'site'}-{_slug(id)[:16].strip('-') or number}"
                while name in taken:
                    name += f"-{number}"
                names[id] = name
                taken.add(name)
                renamed.append(name)
        self._assume("Sites with a shared label, or no usable one, are named by their id", renamed)
        return {id: names[id] for id in slugs}

    def _undirected(self, edges: list[Edge]) -> list[Edge]:
        kept, loops = [], []
        unanswered: Counter[tuple[str, str]] = Counter()
        for edge in edges:
            one, other = edge.ends
            if one == other:
                loops.append(self._names[one])
            elif edge.directed and unanswered[other, one]:
                unanswered[other, one] -= 1
            else:
                unanswered[one, other] += edge.directed
                kept.append(edge)
        self._assume("Links from a site to itself are dropped", loops)
        if any(edge.directed for edge in edges):
            self.assumptions.append(
                "Directed links work both ways. One and its reverse are a single backbone, "
                "with the length of the first."
            )
        return kept

    def _name_edges(self, edges: list[Edge]) -> dict[str, Edge]:
        named, parallel = {}, []
        uses: Counter[str] = Counter()
        for edge in edges:
            # No site's name has two hyphens in a row, so these names cannot clash.
            name = "--".join(sorted(self._names[end] for end in edge.ends))
            uses[name] += 1
            if uses[name] > 1:
                parallel.append(name := f"{name}--{uses[name]}")
            named[name] = edge
        self._assume("Parallel links are separate backbones", parallel)
        return named

    def _measure(self, edges: Mapping[str, Edge]) -> list[Span]:
        stated = {name: k.length_km for name, k in edges.items() if k.length_km is not None}
        direct = {
            name: _great_circle_km(one, other)
            for name, edge in edges.items()
            if (one := self._by_id[edge.ends[0]].position)
            and (other := self._by_id[edge.ends[1]].position)
        }
        derived = {name: km * self._model.detour for name, km in direct.items()}
        known = derived | stated
        if count := len(known) - len(stated):
            self.assumptions.append(
                f"With no length in the file, the great circle between the sites times "
                f"{self._model.detour:g} (--detour) is used, on {counted(count, 'link')}."
            )
        self._check_unit(stated, direct)
        self._assume(
            "Links of length zero join sites in one place, and get the model's best values",
            [name for name, km in known.items() if km == 0],
        )
        fallback_km, why = self._fallback(list(known.values()))
        self._assume(
            f"Links with neither a length nor coordinates at both ends are {fallback_km:.6g} km "
            f"long, {why} (--default-length-km)",
            [name for name in edges if name not in known],
        )
        return [
            Span(
                name,
                (self._names[edge.ends[0]], self._names[edge.ends[1]]),
                known.get(name, fallback_km),
                "from the file"
                if name in stated
                else ("from coordinates" if name in known else "assumed"),
            )
            for name, edge in edges.items()
        ]

    def _fallback(self, known_km: list[float]) -> tuple[float, str]:
        if self._model.default_length_km is not None:
            return self._model.default_length_km, "as asked"
        if positive := [km for km in known_km if km > 0]:
            return statistics.median(positive), "the median of the others"
        return _LAST_RESORT_KM, "a guess"

    def _check_unit(self, stated: Mapping[str, float], direct: Mapping[str, float]) -> None:
        ratios = [km / direct[name] for name, km in stated.items() if direct.get(name, 0) > 1]
        if ratios and not 0.8 <= (ratio := statistics.median(ratios)) <= 10:
            self.assumptions.append(
                f"The file's lengths are trusted, though they are typically {ratio:.4g} times "
                "the distance between the coordinates. Is --length-unit right?"
            )


def _index(topology: Topology) -> dict[str, Site]:
    sites: dict[str, Site] = {}
    for site in topology.sites:
        if sites.setdefault(site.id, site) is not site:
            raise TopologyError(f"two nodes have the id {quoted(site.id)}", site.line)
    if not sites:
        raise TopologyError("has no nodes")
    for edge in topology.edges:
        for end in edge.ends:
            if end not in sites:
                raise TopologyError(f"a link ends at {quoted(end)}, which is no node", edge.line)
    return sites


def _slug(label: str) -> str:
    """Lower-case letters, digits and single hyphens, which are easy to type in a shell."""
    letters = unicodedata.normalize("NFKD", label[:200].casefold())
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    words = re.findall(r"[^\W_]+", unicodedata.normalize("NFC", plain))
    return "-".join(words)[:_MAX_SLUG].strip("-")


def _great_circle_km(one: tuple[float, float], other: tuple[float, float]) -> float:
    north, east, other_north, other_east = map(math.radians, (*one, *other))
    haversine = (
        math.sin((other_north - north) / 2) ** 2
        + math.cos(north) * math.cos(other_north) * math.sin((other_east - east) / 2) ** 2
    )
    return 2 * _EARTH_RADIUS_KM * math.asin(math.sqrt(min(1, haversine)))
