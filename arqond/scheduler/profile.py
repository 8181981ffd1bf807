"""A quantity that changes from one stretch of intervals to the next."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from arqond.model.spans import Span
from arqond.model.task import Times


class Profile(NamedTuple):
    edges: Times
    """Stretch i is from `edges[i]` to just before `edges[i + 1]`."""
    values: Times

    @classmethod
    def of(cls, firsts: Times, lasts: Times, values: Times, span: Span) -> "Profile":
        """The sum, within the span, of values that each hold from a first to a last interval."""
        ends = np.concatenate((firsts, lasts + 1, (span[0], span[1] + 1)))
        ends = np.minimum(np.maximum(ends, span[0]), span[1] + 1)
        order = ends.argsort()
        ends, sums = ends[order], np.concatenate((values, -values, (0, 0)))[order].cumsum()
        changes = (ends[1:] != ends[:-1]).nonzero()[0]
        return cls(np.concatenate((ends[changes], ends[-1:])), sums[changes])

    @classmethod
    def covering(cls, spans: Sequence[Span], span: Span) -> "Profile":
        """1 in the spans, and 0 between them."""
        firsts, lasts = np.array(spans, np.int64).reshape(-1, 2).T
        return cls.of(firsts, lasts, np.ones_like(firsts), span)

    @property
    def span(self) -> Span:
        return int(self.edges[0]), int(self.edges[-1]) - 1

    def at(self, intervals: Times) -> Times:
        return self.values[self.edges.searchsorted(intervals, "right") - 1]

    def where(self, chosen: NDArray[np.bool_]) -> tuple[Span, ...]:
        """The chosen stretches, joined where they touch."""
        padded = np.concatenate(((False,), chosen, (False,)))
        edges = self.edges[padded[1:] != padded[:-1]]
        return tuple(zip(edges[::2].tolist(), (edges[1::2] - 1).tolist(), strict=True))


def aligned(profiles: Sequence[Profile]) -> tuple[Times, Times]:
    """The edges of all, which have the same span, and a row of values for each."""
    edges = np.concatenate([each.edges for each in profiles])
    edges.sort()
    edges = np.concatenate((edges[:1], edges[1:][edges[1:] != edges[:-1]]))
    return edges, np.array([each.at(edges[:-1]) for each in profiles])
