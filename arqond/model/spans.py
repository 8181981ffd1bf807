"""Runs of intervals."""

from collections.abc import Iterable
from itertools import pairwise

Span = tuple[int, int]
"""Its first and its last interval."""

FOREVER = 2**40


def merged(spans: Iterable[Span]) -> tuple[Span, ...]:
    """In order, and none touching another."""
    found: list[Span] = []
    for first, last in sorted(spans):
        if found and first <= found[-1][1] + 1:
            found[-1] = found[-1][0], max(last, found[-1][1])
        else:
            found.append((first, last))
    return tuple(found)


def clipped(spans: Iterable[Span], first: int, last: int = FOREVER) -> tuple[Span, ...]:
    pairs = ((max(start, first), min(end, last)) for start, end in spans)
    return tuple((start, end) for start, end in pairs if start <= end)


def between(spans: Iterable[Span], first: int, last: int) -> tuple[Span, ...]:
    """What the spans leave of `first` to `last`."""
    gaps = []
    for start, end in merged(spans):
        gaps.append((first, start - 1))
        first = max(first, end + 1)
    return clipped([*gaps, (first, last)], -FOREVER, last)


def overlap(one: Iterable[Span], other: Iterable[Span]) -> bool:
    """Within each of the two, no span may overlap another."""
    both = sorted([*one, *other])
    return any(later[0] <= earlier[1] for earlier, later in pairwise(both))
