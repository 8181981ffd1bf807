"""The intake buffer: demands and quotes that wait for admission."""

from collections import Counter, deque
from typing import Generic, TypeVar

BURST = 16
BURST_US = 250_000
"""A node goes behind the others once it has `BURST` waiting, or has kept the worker busy for this
long and still has more. So a flood delays only its sender."""

Item = TypeVar("Item")


class Intake(Generic[Item]):
    def __init__(self) -> None:
        self._held: list[tuple[str, Item]] = []
        self._in_order: deque[tuple[str, Item]] = deque()
        self._behind: deque[tuple[str, Item]] = deque()
        self._waiting: Counter[str] = Counter()
        self._busy_us: Counter[str] = Counter()
        self._flooding: set[str] = set()

    def __len__(self) -> int:
        return len(self._held) + len(self._in_order) + len(self._behind)

    def is_ready(self) -> bool:
        return bool(self._in_order or self._behind)

    def waiting_from(self, source: str) -> int:
        return self._waiting[source]

    def push(self, source: str, item: Item) -> None:
        if self._waiting[source] >= BURST:
            self._flooding.add(source)
        (self._behind if source in self._flooding else self._in_order).append((source, item))
        self._waiting[source] += 1

    def charge(self, source: str, took_us: int) -> None:
        if not self._waiting[source]:
            return
        self._busy_us[source] += took_us
        if self._busy_us[source] > BURST_US:
            self._flooding.add(source)
            own = [entry for entry in self._in_order if entry[0] == source]
            self._in_order = deque(entry for entry in self._in_order if entry[0] != source)
            self._behind.extendleft(reversed(own))

    def hold(self, source: str, item: Item) -> None:
        """Keeps the item back until `release`."""
        self._held.append((source, item))
        self._waiting[source] += 1

    def release(self) -> None:
        self._in_order += self._held
        self._held.clear()

    def pop(self) -> Item | None:
        if not (queue := self._in_order or self._behind):
            return None
        source, item = queue.popleft()
        self._waiting[source] -= 1
        if not self._waiting[source]:
            del self._waiting[source], self._busy_us[source]
            self._flooding.discard(source)
        return item
