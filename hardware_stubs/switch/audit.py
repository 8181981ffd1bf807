"""Holds a switch's own log against a schedule."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence, Set

from hardware_stubs.switch.optics import Entry, Pair

_DARK = Entry(0, frozenset())


def first_wrong_us(log: Sequence[Entry], pairs: Set[Pair], from_us: int, to_us: int) -> int | None:
    """The first moment from one time until before another at which a pair was not joined."""
    first = bisect_right(log, from_us, key=lambda entry: entry.at_us)
    stop = bisect_left(log, to_us, key=lambda entry: entry.at_us)
    for entry in (log[first - 1] if first else _DARK, *log[first:stop]):
        if not pairs <= entry.joined:
            return max(entry.at_us, from_us)
    return None
