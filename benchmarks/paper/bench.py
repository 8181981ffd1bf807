"""What the parts of the evaluation share: their scenarios, their size and their output."""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path

from arqond.model.settings import PolicyName
from arqond.simulation.engine.tally import Totals
from arqond.simulation.scenario.study import Run, Study, read_study
from arqond.simulation.sweep.measures import ratio
from arqond.simulation.sweep.report import with_progress
from arqond.simulation.sweep.runner import sweep

SCENARIOS = Path(__file__).parents[2] / "etc" / "scenarios"
POLICIES = PolicyName.DIRECT, PolicyName.PACKED

Results = dict[Run, Totals]


@dataclass(frozen=True)
class Size:
    seeds: int
    intervals: int | None = None
    """With the warm-up. Without a number, as in the scenario."""


@dataclass(frozen=True)
class Bench:
    executor: Executor | None
    directory: Path
    sizes: Mapping[str, Size]

    def study(self, name: str) -> Study:
        study = read_study(SCENARIOS / f"{name}.toml")
        if not (size := self.sizes.get(name)):
            return study
        if size.intervals:
            whole_s = size.intervals * study.scenario.scheduling.interval_s
            study = study.changed(duration_s=whole_s - study.scenario.warm_up_s)
        return study.swept(seeds=size.seeds)

    def sweep(self, study: Study, name: str) -> Results:
        runs = sweep(study, self.executor, self.directory / f"{name}.csv")
        return dict(with_progress(runs, len(study.runs()), name))


def having(results: Results, **values: object) -> list[Totals]:
    wanted = values.items()
    return [totals for run, totals in results.items() if wanted <= vars(run).items()]


def gain(results: Results, **values: object) -> str:
    """Demands satisfied by `packed` over those by `direct`, paired by network and seed."""
    direct, packed = (
        [totals.satisfied for totals in having(results, policy=policy, **values)]
        for policy in POLICIES
    )
    estimate = ratio(packed, direct)
    return estimate.format(2) if estimate else "-"


def print_table(caption: str, titles: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    lines = [
        "| " + " | ".join(map(str, row)) + " |" for row in (titles, ["---"] * len(titles), *rows)
    ]
    print(f"{caption}\n", *lines, "", sep="\n", flush=True)
