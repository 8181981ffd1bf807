"""How many intervals the simulator gets through in a second of processor time."""

import time
from collections.abc import Iterator

from arqond.simulation.engine.simulation import simulate
from arqond.simulation.scenario.catalogue import APPLICATIONS
from arqond.simulation.scenario.study import Study, read_study
from arqond.simulation.sweep.measures import summed
from benchmarks.paper.bench import POLICIES, SCENARIOS
from benchmarks.report import Row

_SEEDS = 3
_FASTER = 10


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
