"""Rule 1 over the calendar: whether two attempts on one component would ever run at one time."""

from collections.abc import Sequence

import numpy as np

from arqond.model.booking import Piece, attempts_of
from arqond.model.spans import Span

_NEVER_US = 2**62


def first_clash(new: Sequence[Piece], old: Sequence[Piece], span: Span) -> tuple[int, int] | None:
    """A new task's id, and a time in the interval. Only the span is looked at.

    The old may overlap one another, since they need not share a component.
    """
    new, old = _overlapping(new, span), _overlapping(old, span)
    # Mostly there is none even if all are taken to be in one interval.
    if _clash_within(new) is None and _clash(new, old) is None:
        return None
    return _search(new, old, span)


def _search(new: Sequence[Piece], old: Sequence[Piece], span: Span) -> tuple[int, int] | None:
    """Those that last the whole span meet all others. The rest are looked at in each half."""
    if not new:
        return None
    (lasting, brief), (lasting_old, brief_old) = _by_length(new, span), _by_length(old, span)
    clashes = _clash_within(lasting), _clash(lasting, [*brief, *old]), _clash(lasting_old, brief)
    for at_us in clashes:
        if at_us is not None:
            return max(piece.task.id for piece in new if _runs_at(piece, at_us)), at_us
    if not brief:
        return None
    edges = {edge for piece in brief for edge in (piece.first, piece.last + 1)}
    inner = sorted(edge for edge in edges if span[0] < edge <= span[1])
    middle = inner[len(inner) // 2]
    for half in (span[0], middle - 1), (middle, span[1]):
        if found := _search(_overlapping(brief, half), _overlapping(brief_old, half), half):
            return found
    return None


def _runs_at(piece: Piece, at_us: int) -> bool:
    since_us = at_us - piece.starts_us
    return bool(((since_us >= 0) & (since_us < piece.task.attempt_us)).any())


def _by_length(pieces: Sequence[Piece], span: Span) -> tuple[list[Piece], list[Piece]]:
    parts: tuple[list[Piece], list[Piece]] = [], []
    for piece in pieces:
        parts[piece.first > span[0] or piece.last < span[1]].append(piece)
    return parts


def _overlapping(pieces: Sequence[Piece], span: Span) -> list[Piece]:
    return [piece for piece in pieces if piece.first <= span[1] and piece.last >= span[0]]


def _clash_within(pieces: Sequence[Piece]) -> int | None:
    """A time at which two of their attempts run, if there is one."""
    if len(pieces) < 2:
        return None
    starts_us, ends_us = map(np.sort, attempts_of(pieces))
    clashes_us = starts_us[1:][starts_us[1:] < ends_us[:-1]]
    return int(clashes_us[0]) if len(clashes_us) else None


def _clash(ones: Sequence[Piece], others: Sequence[Piece]) -> int | None:
    """A time at which an attempt of each runs, if there is one."""
    if not (ones and others):
        return None
    (starts_us, ends_us), (from_us, until_us) = map(np.sort, attempts_of(ones)), attempts_of(others)
    ended = ends_us.searchsorted(from_us, "right")
    rows = np.flatnonzero(np.append(starts_us, _NEVER_US)[ended] < until_us)
    return int(max(from_us[rows[0]], starts_us[ended[rows[0]]])) if len(rows) else None
