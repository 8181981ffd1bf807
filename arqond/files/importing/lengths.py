"""A length for every link: from the file, else from coordinates, else assumed."""

import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum

from arqond.files.importing.globe import estimate_positions, great_circle_km
from arqond.files.importing.model import ImportModel
from arqond.files.importing.topology import Assumptions, Edge, Position, Site
from arqond.wording import counted

_LAST_RESORT_KM = 50.0


class Origin(StrEnum):
    """The surest comes first."""

    FILE = "from the file"
    COORDINATES = "from coordinates"
    ESTIMATE = "from estimated coordinates"
    ASSUMED = "assumed"


@dataclass(frozen=True)
class Span:
    """A link between two named sites, with a length and where that came from."""

    ends: tuple[str, str]
    length_km: float
    origin: Origin


class Lengths:
    """The `spans` of edges between named sites."""

    def __init__(
        self, sites: Mapping[str, Site], edges: Sequence[Edge], model: ImportModel
    ) -> None:
        self._sites, self._edges, self._model = sites, edges, model
        self._given = {name: site.position for name, site in sites.items() if site.position}
        self._estimated = self._estimate()
        positions = self._given | self._estimated
        measured = [self._measure(edge, positions) for edge in edges]
        self._fallback_km, self._why = self._fallback(measured)
        self.spans = [span or self._assume(e) for e, span in zip(edges, measured, strict=True)]

    def explain(self, spans: Mapping[str, Span], said: Assumptions) -> None:
        """Of the spans that were kept, under their names."""

        def from_(*origins: Origin) -> list[str]:
            return [name for name, span in spans.items() if span.origin in origins]

        if derived := from_(Origin.COORDINATES, Origin.ESTIMATE):
            said.append(
                f"With no length in the file, the great circle between the sites times "
                f"{self._model.detour:g} (--detour) is used, on {counted(len(derived), 'link')}."
            )
        said.about(
            from_(Origin.ESTIMATE),
            "Nodes with no coordinates are put between their neighbours, so these links may be "
            "longer than assumed",
        )
        self._check_unit(said)
        said.about(
            [
                n
                for n, span in spans.items()
                if not span.length_km and span.origin != Origin.ASSUMED
            ],
            "Links of length zero join sites in one place, and get the model's best values",
        )
        halved = ", or half that to a fork" * any(site.is_fork for site in self._sites.values())
        said.about(
            from_(Origin.ASSUMED),
            f"Links with neither a length nor coordinates at both ends are {self._fallback_km:.6g} "
            f"km long, {self._why} (--default-length-km){halved}",
        )

    def _estimate(self) -> dict[str, Position]:
        usual_km, _ = self._fallback([self._measure(edge, self._given) for edge in self._edges])
        links = [(*e.ends, usual_km if e.length_km is None else e.length_km) for e in self._edges]
        return {
            name: position
            for name, position in estimate_positions(links, self._given).items()
            if self._sites[name].is_fork or self._model.default_length_km is None
        }

    def _measure(self, edge: Edge, positions: Mapping[str, Position]) -> Span | None:
        if edge.length_km is not None:
            return Span(edge.ends, edge.length_km, Origin.FILE)
        one, other = edge.ends
        if one not in positions or other not in positions:
            return None
        km = great_circle_km(positions[one], positions[other]) * self._model.detour
        is_given = one in self._given and other in self._given
        return Span(edge.ends, km, Origin.COORDINATES if is_given else Origin.ESTIMATE)

    def _assume(self, edge: Edge) -> Span:
        # A fork lies partway along a link between sites.
        share = 0.5 if any(self._sites[end].is_fork for end in edge.ends) else 1
        return Span(edge.ends, self._fallback_km * share, Origin.ASSUMED)

    def _fallback(self, measured: Sequence[Span | None]) -> tuple[float, str]:
        if self._model.default_length_km is not None:
            return self._model.default_length_km, "as asked"
        if positive := [span.length_km for span in measured if span and span.length_km > 0]:
            return statistics.median(positive), "the median of the others"
        return _LAST_RESORT_KM, "a guess"

    def _check_unit(self, said: Assumptions) -> None:
        ratios = [
            edge.length_km / direct_km
            for edge in self._edges
            if edge.length_km is not None
            and self._given.keys() >= set(edge.ends)
            and (direct_km := great_circle_km(*(self._given[end] for end in edge.ends))) > 1
        ]
        if ratios and not 0.8 <= (ratio := statistics.median(ratios)) <= 10:
            said.append(
                f"The file's lengths are trusted, though they are typically {ratio:.4g} times "
                "the distance between the coordinates. Is --length-unit right?"
            )
