"""The intake buffer: demands and quotes that wait for admission."""

from collections import Counter, OrderedDict

from arqond.controller.admission.cases import Case

BURST = 16
BURST_US = 250_000
"""A node goes behind the others once it has `BURST` waiting, or has kept the worker busy for this
long and still has more. So a flood delays only its sender."""


class Intake:
    def __init__(self) -> None:
        # Each queue has the source of each of its cases.
        self._held: OrderedDict[Case, str] = OrderedDict()
        self._in_order: OrderedDict[Case, str] = OrderedDict()
        self._behind: OrderedDict[Case, str] = OrderedDict()
        self._waiting: Counter[str] = Counter()
        self._busy_us: Counter[str] = Counter()
        self._flooding: set[str] = set()

    def __len__(self) -> int:
        return len(self._held) + len(self._in_order) + len(self._behind)

    def is_ready(self) -> bool:
        return bool(self._in_order or self._behind)

    def waiting_from(self, source: str) -> int:
        return self._waiting[source]

    def push(self, source: str, case: Case) -> None:
        if self._waiting[source] >= BURST:
            self._flooding.add(source)
        (self._behind if source in self._flooding else self._in_order)[case] = source
        self._waiting[source] += 1

    def charge(self, source: str, took_us: int) -> None:
        if not self._waiting[source]:
            return
        self._busy_us[source] += took_us
        if self._busy_us[source] > BURST_US:
            self._flooding.add(source)
            for case in reversed([case for case, by in self._in_order.items() if by == source]):
                self._behind[case] = self._in_order.pop(case)
                self._behind.move_to_end(case, last=False)

    def hold(self, source: str, case: Case) -> None:
        """Keeps the case back until `release`."""
        self._held[case] = source
        self._waiting[source] += 1

    def release(self) -> None:
        self._in_order.update(self._held)
        self._held.clear()

    def pop(self) -> Case | None:
        if case := next(iter(self._in_order or self._behind), None):
            self.discard(case)
        return case

    def discard(self, case: Case) -> None:
        for queue in (self._held, self._in_order, self._behind):
            if source := queue.pop(case, None):
                self._waiting[source] -= 1
                if not self._waiting[source]:
                    del self._waiting[source], self._busy_us[source]
                    self._flooding.discard(source)
