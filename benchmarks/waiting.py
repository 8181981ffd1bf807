"""What the waiting model adds to a decision, with its cache warm and cold.

A warm row is the median of 200 demands of different sizes, in turns with the same network under the
buffered model. A cold row is the slowest of five networks whose rates no cache has seen. Packets of
20 pairs in 5 ms are so rare that their demand fails.
"""

import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from random import Random
from statistics import median
from typing import NamedTuple

from arqond.model.demand import Demand
from arqond.model.network import Network, PathModel
from arqond.model.settings import Settings
from arqond.model.time import DAY_US, SECOND_US, Instant
from arqond.simulation.inline import Inline, start_all_up
from benchmarks.inputs import Grid
from benchmarks.report import Row, duration

_WARM_SAMPLES = 200
_COLD_SAMPLES = 5


class _Case(NamedTuple):
    name: str
    width: int
    """With `height`, the local areas. The demand joins two opposite corners."""
    height: int
    memory_s: float
    pairs: int
    window_us: int
    stream: bool = False


_USUAL = [
    _Case("one pair over 3 links", 2, 1, 0.01, 1, SECOND_US),
    _Case("3 pairs in 20 ms over 3 links", 2, 1, 0.01, 3, 20_000),
    _Case("a stream of those", 2, 1, 0.01, 3, 20_000, stream=True),
]
_HARD = [
    _Case("one pair over 5 links whose memories last 40 µs", 4, 1, 40e-6, 1, SECOND_US),
    _Case("10 pairs in 8 ms over 3 links", 2, 1, 0.01, 10, 8000),
    _Case("20 pairs in 5 ms over 3 links", 2, 1, 0.01, 20, 5000),
    _Case("4 pairs in 20 ms, on 20 unlike paths of 8 links", 4, 4, 0.01, 4, 20_000),
]


class _Lab(Inline):
    """The whole core, with no disk and no sockets. No cache knows its links' rates."""

    def __init__(self, case: _Case, model: PathModel, random: Random) -> None:
        areas = case.width * case.height
        grid, self._case = Grid(case.width, case.height, areas, areas), case
        self._ends = [grid.end_node_in(grid.areas[at], random) for at in (0, -1)]
        network = _varied(grid.network, case.memory_s, random)
        super().__init__(start_all_up(Settings(30 * SECOND_US), replace(network, path_model=model)))

    def decision_s(self, instances: int) -> tuple[float, str]:
        case, (source, destination) = self._case, self._ends
        terms = case.pairs, case.window_us, 0.5, 0, instances, DAY_US
        began = time.process_time()
        demand = Demand(source, destination, *terms, stream=case.stream)
        demand_id = self.controller.submit(demand, 0).id
        self.settle(Instant(0, 0))
        seconds, status = (
            time.process_time() - began,
            self.controller.view.records[demand_id].status,
        )
        if not status.ended:
            self.controller.terminate(demand_id, None, 0)
        return seconds, status.value


def decisions() -> Iterator[Row]:
    # No size repeats, even between the models, or the second would find part of its sizing cached.
    random, sizes = Random(1), count(50_000)
    for case in _USUAL:
        labs = [_Lab(case, model, random) for model in (PathModel.WAITING, PathModel.BUFFERED)]
        # In turns, so that both see the same noise.
        samples = [[lab.decision_s(next(sizes))[0] for lab in labs] for _ in range(_WARM_SAMPLES)]
        waiting_s, buffered_s = map(median, zip(*samples, strict=True))
        yield Row(
            f"a warm decision on a waiting path: {case.name}",
            f"{duration(waiting_s)} against {duration(buffered_s)} if buffered: "
            f"{waiting_s / buffered_s:.2f} times",
            "1.5 times",
            waiting_s <= 1.5 * buffered_s,
        )
    for case in _USUAL + _HARD:
        cold = [_Lab(case, PathModel.WAITING, random).decision_s(1) for _ in range(_COLD_SAMPLES)]
        seconds, status = max(cold)
        yield Row(
            f"a cold decision: {case.name}",
            f"at most {duration(seconds)}; {status}",
            "0.5 s",
            seconds < 0.5,
        )


def _varied(network: Network, memory_s: float, random: Random) -> Network:
    return replace(
        network,
        junctions={
            name: replace(each, memory_s=memory_s) for name, each in network.junctions.items()
        },
        backbones={
            name: replace(each, rate_hz=each.rate_hz * random.uniform(0.9, 1.1))
            for name, each in network.backbones.items()
        },
    )
