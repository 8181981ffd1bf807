"""The mirrors of a switch, and their own log of where light passes. Time is an argument."""

import json
from collections.abc import Callable, Iterable
from typing import NamedTuple

Pair = tuple[int, int]
"""An input and an output."""


class Entry(NamedTuple):
    """From this time until the next entry, light passes between just these ports."""

    at_us: int
    joined: frozenset[Pair]

    def as_line(self) -> str:
        return json.dumps({"at_us": self.at_us, "joined": sorted(self.joined)})


def read_log(text: str) -> list[Entry]:
    # What follows the last newline is still being written.
    records = map(json.loads, text.split("\n")[:-1])
    return [Entry(each["at_us"], frozenset(map(tuple, each["joined"]))) for each in records]


class Optics:
    """Light stops as soon as a mirror is told to move, and passes again when it has arrived."""

    def __init__(self, switching_us: int, record: Callable[[Entry], object]) -> None:
        self._switching_us = switching_us
        self._record = record
        self._lit: set[Pair] = set()
        self._arrivals_us: dict[Pair, int] = {}

    @property
    def ordered(self) -> list[Pair]:
        """What the switch reports, which includes mirrors that are still moving."""
        return sorted(self._lit | self._arrivals_us.keys())

    @property
    def settled_us(self) -> int:
        return max(self._arrivals_us.values(), default=0)

    def join(self, pair: Pair, now_us: int) -> None:
        """Even a pair that is already joined goes dark, as it may on a real switch."""
        self.part(
            [each for each in self.ordered if each[0] == pair[0] or each[1] == pair[1]], now_us
        )
        self._arrivals_us[pair] = now_us + self._switching_us

    def part(self, pairs: Iterable[Pair], now_us: int) -> None:
        self.advance(now_us)
        parted = set(pairs)
        self._arrivals_us = {p: at_us for p, at_us in self._arrivals_us.items() if p not in parted}
        if self._lit & parted:
            self._lit -= parted
            self._record(Entry(now_us, frozenset(self._lit)))

    def advance(self, now_us: int) -> None:
        """An arrival is logged with its own time, however late this is called."""
        for at_us in sorted({at_us for at_us in self._arrivals_us.values() if at_us <= now_us}):
            self._lit |= {pair for pair, its_us in self._arrivals_us.items() if its_us == at_us}
            self._record(Entry(at_us, frozenset(self._lit)))
        self._arrivals_us = {p: at_us for p, at_us in self._arrivals_us.items() if at_us > now_us}
