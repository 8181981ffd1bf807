"""`arqond simulate`: the controller on a virtual clock, for one run or a sweep."""

import json
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from arqond.cli.errors import BAD_INPUT, checking_options, reporting_errors
from arqond.cli.tables import Printer
from arqond.model.settings import PolicyName
from arqond.reading.errors import FileError
from arqond.simulation.sweep.extras import SimulationError, require
from arqond.wording import printable

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from arqond.simulation.scenario.study import Study

_PLOT_FORMATS = (".png", ".svg", ".pdf")
_INTERRUPTED = 130
_MAX_ROWS = 200


class Switch(StrEnum):
    ON = "on"
    OFF = "off"


def simulate(
    scenario: Annotated[
        Path | None,
        typer.Argument(help="The scenario file; a small built-in one if left out.", readable=False),
    ] = None,
    seed: Annotated[int | None, typer.Option(help="The first seed.")] = None,
    seeds: Annotated[
        int | None, typer.Option(help="How many runs of each setting, each with its own seed.")
    ] = None,
    policy: Annotated[
        list[PolicyName] | None,
        typer.Option(help="How demands are admitted. Repeat to compare.", case_sensitive=False),
    ] = None,
    bonus: Annotated[
        list[Switch] | None,
        typer.Option(
            help="Whether idle time goes to extra attempts. Repeat to compare.",
            case_sensitive=False,
        ),
    ] = None,
    service_error: Annotated[
        list[float] | None,
        typer.Option(help="The allowed chance that a demand misses. Repeat to compare."),
    ] = None,
    failures_per_day: Annotated[
        list[float] | None, typer.Option(help="How often each component fails. Repeat to compare.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            help="A CSV file, one row a run. If it exists, the sweep resumes.", readable=False
        ),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(help="A figure: .png, .svg or .pdf.", readable=False)
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(min=1, max=1024, help="How many runs at a time.", show_default="one a core"),
    ] = None,
    dask: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use this Dask scheduler instead.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON for scripts.")] = False,
) -> None:
    """Simulate a scenario. Repeated options replace the file's sweep table."""
    if dask is not None and workers:
        raise typer.BadParameter("a Dask cluster has its own workers", param_hint="--workers")
    overrides = {
        "seed": seed,
        "seeds": seeds,
        "policy": policy or None,
        "bonus": [each is Switch.ON for each in bonus] if bonus else None,
        "service_error": service_error or None,
        "failures_per_day": failures_per_day or None,
    }
    try:
        with reporting_errors():
            if plot:
                _check_plot(plot, out)
            study = _study(scenario, {k: v for k, v in overrides.items() if v is not None})
            _run(study, _executor(study, workers, dask), out, plot, as_json)
    except SimulationError as error:
        typer.echo(f"error: {printable(str(error))}", err=True)
        raise typer.Exit(BAD_INPUT) from None
    except KeyboardInterrupt:
        hint = "the same command resumes it" if out else "with --out it could be resumed"
        typer.echo(f"interrupted; {hint}", err=True)
        raise typer.Exit(_INTERRUPTED) from None


def _check_plot(plot: Path, out: Path | None) -> None:
    """Before the runs, not after hours of them."""
    require("matplotlib", "plot", "--plot")
    if plot.suffix.lower() not in _PLOT_FORMATS:
        raise FileError(plot, f"a plot's name should end in one of {', '.join(_PLOT_FORMATS)}")
    if not plot.parent.is_dir():
        raise FileError(plot, "cannot be written: its directory does not exist")
    if out and out.resolve() == plot.resolve():
        raise FileError(plot, "is named for both the results and the plot")


def _study(path: Path | None, overrides: Mapping[str, object]) -> "Study":
    # The simulator is imported in these functions, so that the other commands start quickly.
    from arqond.simulation.scenario.study import Study, read_study
    from arqond.simulation.scenario.warnings import study_warnings

    study = read_study(path) if path else Study()
    with checking_options():
        study = study.swept(**overrides)
    for _, cause in study.faults():
        raise SimulationError(cause)
    for warning in study_warnings(study):
        typer.echo(f"warning: {printable(warning)}", err=True)
    return study


def _executor(
    study: "Study", workers: int | None, dask: str | None
) -> AbstractContextManager["Executor | None"]:
    from arqond.simulation.sweep.executors import dask_cluster, local_processes, usable_cores

    if dask is not None:
        return dask_cluster(dask)
    workers = min(workers or usable_cores(), len(study.runs()))
    return local_processes(workers) if workers > 1 else nullcontext()


def _run(
    study: "Study",
    place: AbstractContextManager["Executor | None"],
    out: Path | None,
    plot: Path | None,
    as_json: bool,
) -> None:
    from arqond.simulation.sweep import report
    from arqond.simulation.sweep.runner import sweep

    with place as executor:
        results = dict(report.with_progress(sweep(study, executor, out), len(study.runs()), "runs"))
    if as_json:
        typer.echo(json.dumps(report.as_json(results)))
    else:
        printer, (titles, *rows) = Printer(_MAX_ROWS), report.as_table(results)
        printer.table(titles, rows)
        for line in report.summary(results):
            printer.line(line)
    for warning in report.warnings(results):
        typer.echo(f"warning: {warning}", err=True)
    if plot:
        from arqond.simulation.sweep.plots import plot_sweep

        plot_sweep(results, plot)
