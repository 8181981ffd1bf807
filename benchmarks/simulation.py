"""How many intervals the simulator gets through in a second of processor time.

That includes admission, both phases of each schedule, the verifier, the sampling and the yield
test. It leaves out only the encoding for each component. The rows that compare sizes of network are
for `packed`, over the first three days or the first day.
"""

import time
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from arqond.controller.events import DemandChanged, IntervalsBegun
from arqond.simulation.engine.simulation import Simulation, simulate
from arqond.simulation.engine.world import world_of
from arqond.simulation.scenario.catalogue import APPLICATIONS
from arqond.simulation.scenario.study import Study, read_study
from arqond.simulation.scenario.tables import Shape
from arqond.simulation.sweep.measures import summed
from benchmarks.paper.bench import POLICIES, SCENARIOS
from benchmarks.report import Row

_SEEDS = 3
_FASTER = 10
_LARGER = 10


def speed() -> Iterator[Row]:
    random = read_study(SCENARIOS / "random.toml")
    family = random.scenario.random_network
    shape = max(family.shapes, key=lambda shape: (shape.end_nodes, shape.local_areas))
    family = family.model_copy(update={"shapes": [shape]})
    largest = random.changed(random_network=family)
    yield from _rows("dumbbell", read_study(SCENARIOS / "dumbbell.toml"), 100)
    yield from _rows(shape.name, largest, 25)
    # An interval costs by its attempts, so the same network is also run with many more of them.
    faster = {
        "egi_rate_hz": family.egi_rate_hz * _FASTER,
        "backbone_rate_hz": family.backbone_rate_hz * _FASTER,
        "setup_s": family.setup_s / _FASTER,
    }
    applications = {
        name: each.model_copy(update={"minsep_s": each.minsep_s / _FASTER})
        for name, each in APPLICATIONS.items()
    }
    busier = largest.changed(
        random_network=family.model_copy(update=faster),
        application=applications,
        load=random.scenario.load.model_copy(update={"scale": _FASTER}),
    )
    yield from _rows(f"{shape.name}, all {_FASTER} times as fast", busier, None, seeds=1)
    yield from growth()


def growth() -> Iterator[Row]:
    """Sessions are drawn from all pairs, so more end nodes in one area also ask for more each."""
    study = read_study(SCENARIOS / "random.toml")
    small = Shape(backbones=1, local_areas=2, end_nodes=15)
    end_nodes, areas = small.end_nodes * _LARGER, small.local_areas * _LARGER
    crowded = small.model_copy(update={"end_nodes": end_nodes})
    wide = Shape(backbones=areas - 1, local_areas=areas, end_nodes=end_nodes)
    # Each end node then has as many sessions with other areas as in the small network.
    load = study.scenario.load
    load = load.model_copy(update={"backbone_pairs": load.backbone_pairs / (areas - 1)})
    for name, larger, shape, intervals in (
        (f"in {_LARGER} times the areas", study.changed(load=load), wide, 144),
        ("in the same areas", study, crowded, 48),
    ):
        base = _cost(study, small, intervals, seeds=_LARGER)
        seconds, decisions, served = _cost(larger, shape, intervals, seeds=1) / base
        yield Row(
            f"simulate {end_nodes} end nodes against {small.end_nodes}, {name}",
            f"{seconds:.1f} times as long, for {decisions:.1f} times the decisions "
            f"and {served:.1f} times the running demands",
        )


def _cost(study: Study, shape: Shape, intervals: int, seeds: int) -> NDArray[np.float64]:
    """A run's mean seconds, decisions, and demands served in an interval, up to that interval."""
    family = study.scenario.random_network.model_copy(update={"shapes": [shape]})
    study = study.changed(random_network=family)
    runs = study.swept(seeds=seeds, policy="packed", bonus=True, service_error=1e-5).runs()
    began, decisions, served = time.process_time(), 0, 0
    for run in runs:
        simulation = Simulation(study.settings(run), world_of(study, run), range(intervals))
        for event in simulation.events():
            decisions += isinstance(event, DemandChanged) and event.is_decision
            if isinstance(event, IntervalsBegun):
                served += event.met
                if event.last >= intervals:
                    break
    return np.array([(time.process_time() - began) / seeds, decisions / seeds, served / seeds])


def _rows(name: str, study: Study, target: int | None, seeds: int = _SEEDS) -> Iterator[Row]:
    for policy in POLICIES:
        runs = study.swept(seeds=seeds, policy=policy, bonus=True, service_error=1e-5).runs()
        began = time.process_time()
        outcomes = [simulate(study, run) for run in runs]
        rate = sum(outcome.intervals for outcome in outcomes) / (time.process_time() - began)
        totals = summed([outcome.totals for outcome in outcomes])
        yield Row(
            f"simulate {name}, `{policy}`",
            f"{rate:.0f} intervals a second, of {totals.attempts // totals.intervals:,} attempts",
            f"{target} a second" if target else "",
            rate >= target if target else None,
        )
