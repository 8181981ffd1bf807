"""All the runs of a study, on any executor, less those that a results file already has."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import nullcontext
from functools import partial
from pathlib import Path

from arqond.simulation.engine.simulation import simulate
from arqond.simulation.engine.tally import Totals
from arqond.simulation.scenario.study import Run, Study
from arqond.simulation.sweep.results import open_results


def sweep(
    study: Study, executor: Executor | None = None, out: Path | None = None
) -> Iterator[tuple[Run, Totals]]:
    """In the study's order, so the file is the same however the work was spread or cut short.

    Without an executor the runs are made in this process.
    """
    with open_results(out, study) if out else nullcontext() as file:
        runs, done = study.runs(), file.done if file else {}
        waiting = [run for run in runs if run not in done]
        made = (executor.map if executor else map)(partial(_totals_of, study), waiting)
        for run in runs:
            if (totals := done.get(run)) is None:
                totals = next(made)
                if file:
                    file.add(run, totals)
            yield run, totals


def _totals_of(study: Study, run: Run) -> Totals:
    return simulate(study, run).totals
