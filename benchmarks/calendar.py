"""What a full calendar costs: a decision on one hour, with and without many other bookings.

Two controllers run the dumbbell at an interval of 30 s. Each has 1,000 demands that run for 1 to 90
days. One also gets 10,000 bookings of one to four hours, at random times in 90 days. The time runs
from submission to a checked decision on a random hour, 300 times in each controller. Memory is what
200 more bookings add to Python's heap.
"""

import gc
import time
import tracemalloc
from collections.abc import Iterator
from random import Random
from statistics import median

from arqond.model.demand import Demand, Status
from arqond.model.settings import Settings
from arqond.model.time import DAY_US, SECOND_US, Instant
from arqond.simulation.inline import Inline, start_all_up
from benchmarks.inputs import dumbbell
from benchmarks.report import Row, duration

_INTERVAL_US = 30 * SECOND_US
_HOUR_US = 3600 * SECOND_US
_RUNNING = 1000
_BOOKINGS = 10_000
_SAMPLES = 300


class _Lab(Inline):
    """The whole core, with no disk and no sockets. Its clock stands still."""

    def __init__(self) -> None:
        self._network, self._random = dumbbell(), Random(1)
        super().__init__(start_all_up(Settings(_INTERVAL_US), self._network))

    def submit(self, start_us: int | None, expiry_us: int, instances: int) -> int:
        ends = self._random.sample(list(self._network.end_nodes), 2)
        demand = Demand(ends[0], ends[1], 1, SECOND_US, 0.8, 0, instances, expiry_us, start_us)
        demand_id = self.controller.submit(demand, 0).id
        self.settle(Instant(0, 0))
        if (record := self.controller.view.records[demand_id]).status is not Status.ACCEPTED:
            raise RuntimeError(f"a demand was not accepted: {record.reason}")
        return demand_id

    def run(self) -> None:
        """They last from 1 to 90 days, with about two packets an interval."""
        for _ in range(_RUNNING):
            expiry_us = self._random.randint(DAY_US, 90 * DAY_US)
            self.submit(None, expiry_us, 2 * expiry_us // _INTERVAL_US)

    def book(self, hours: int) -> int:
        start_us = self._random.randint(_HOUR_US, 90 * DAY_US - hours * _HOUR_US)
        return self.submit(start_us, start_us + hours * _HOUR_US, 5000 * hours)

    def book_many(self, count: int) -> float:
        """Of one to four hours each. Returns the processor time."""
        began = time.process_time()
        for _ in range(count):
            self.book(self._random.randint(1, 4))
        return time.process_time() - began

    def decision_s(self) -> float:
        began = time.process_time()
        demand_id = self.book(1)
        seconds = time.process_time() - began
        self.controller.terminate(demand_id, None, 0)
        return seconds

    def bytes_a_booking(self, count: int = 200) -> float:
        gc.collect()
        tracemalloc.start()
        self.book_many(count)
        gc.collect()
        held = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        return held / count


def full_calendar() -> Iterator[Row]:
    empty, full = _Lab(), _Lab()
    empty.run()
    full.run()
    tenth, traced = _BOOKINGS // 10, 200
    first_s, first_bytes = full.book_many(tenth), full.bytes_a_booking(traced)
    full.book_many(_BOOKINGS - 2 * (tenth + traced))
    last_bytes, last_s = full.bytes_a_booking(traced), full.book_many(tenth)
    # In turns, so that both see the same noise.
    samples = [(empty.decision_s(), full.decision_s()) for _ in range(_SAMPLES)]
    alone_s, among_s = map(median, zip(*samples, strict=True))
    yield Row(
        "a decision on one hour, with 1,000 running demands and 10,000 bookings over 90 days",
        f"median {duration(among_s)} against {duration(alone_s)} with no bookings: "
        f"{among_s / alone_s:.2f} times",
        "2 times",
        among_s <= 2 * alone_s,
    )
    yield Row(
        "one of the last 1,000 of those bookings, against one of the first",
        f"{duration(last_s / tenth)} against {duration(first_s / tenth)}; "
        f"{last_bytes / 1000:.1f} kB against {first_bytes / 1000:.1f} kB",
        "2 times",
        last_s <= 2 * first_s and last_bytes <= 2 * first_bytes,
    )
