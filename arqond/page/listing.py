"""Which demands the page lists. Each stage has rows of its own, so none can crowd another out."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property
from operator import attrgetter

from arqond.controller.view import ENDED_SHOWN, Overview
from arqond.demands.archive import Term
from arqond.demands.record import Record
from arqond.model.demand import Status
from arqond.page.standing import BOOKED, CURRENT, ENDED, MARKS, Standing
from arqond.page.views import Json
from arqond.page.vocabulary import Vocabulary

ROWS = ENDED_SHOWN
"""Of each stage, in one answer."""

Search = Callable[[Sequence[Term], int, int], tuple[int, list[Record]]]
"""Takes terms, how many to skip and to return. Gives the count and the ended demands that fit."""


class Listing:
    """Made from one overview, away from the daemon's loop."""

    def __init__(self, overview: Overview, search: Search) -> None:
        self.overview, self._search = overview, search
        live = (Standing.of(record, overview) for record in overview.live)
        self.live = sorted(live, key=attrgetter("urgency"))

    @cached_property
    def _vocabulary(self) -> Vocabulary:
        return Vocabulary(self.overview)

    def unfiltered(self) -> Json:
        overview = self.overview
        marks = Counter(mark for each in self.live for mark in each.marks)
        ended = sum(overview.demands[status] for status in Status if status.ended)
        view = self._view(self.live, ended, overview.ended, 0)
        return view | {"marks": {mark: marks[mark] for mark in MARKS}}

    def filtered(self, text: str, component: str | None, skip: int) -> Json:
        """`components` has those that the text names, unless one of its words means nothing."""
        terms, kind_of = list(self._vocabulary.terms(text)), self.overview.network.kind_of
        named = [set(filter(kind_of, term.names)) for term in terms]
        makes_sense = all(its or it.id or it.statuses for it, its in zip(terms, named, strict=True))
        components = sorted(set[str]().union(*named)) if makes_sense else []
        terms += [Term(names={component})] if component else []
        view = self._view(*self.find(terms, skip), skip)
        return view | {"components": components or None}

    def find(
        self, terms: Sequence[Term], skip: int = 0
    ) -> tuple[list[Standing], int, list[Record]]:
        """All the live demands that fit, how many ended ones do, and some of those."""
        live = [each for each in self.live if all(map(each.fits, terms))]
        count, stored = self._search(terms, skip, ROWS)
        # The overview has any that are not yet on disk, and the disk any that have ended since.
        recent = (Standing(record, ENDED) for record in ([] if skip else self.overview.ended))
        ended = {each.record.id: each.record for each in recent if all(map(each.fits, terms))}
        ended |= {record.id: record for record in stored}
        latest = sorted(ended.values(), key=attrgetter("changed_us", "id"), reverse=True)[:ROWS]
        live = [each for each in live if each.record.id not in ended]
        return live, max(count, len(latest)), latest

    def _view(self, live: list[Standing], count: int, ended: list[Record], skip: int) -> Json:
        current, booked = ([it for it in live if it.stage == each] for each in (CURRENT, BOOKED))
        rows = slice(skip, skip + ROWS)
        shown = *current[rows], *booked[rows], *(Standing(record, ENDED) for record in ended)
        return {
            "demands": [each.view(self.overview.settings.interval_us) for each in shown],
            "totals": {CURRENT: len(current), BOOKED: len(booked), ENDED: count},
            "rows": ROWS,
        }
