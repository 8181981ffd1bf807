"""`arqond plan`: what the controller would decide for a file of demands."""

import sys
from functools import partial
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import Progress

from arqond.cli.errors import reporting_errors
from arqond.files.calibrations import calibration_faults
from arqond.files.demands import read_demands
from arqond.files.network import read_network
from arqond.model.settings import PolicyName, Settings
from arqond.model.time import to_us
from arqond.reading.errors import FileError, writing

MIN_INTERVAL_S = 0.2
MAX_INTERVAL_S = 86_400
MAX_INTERVAL_NUMBER = 10**12


def _check_interval(seconds: float) -> float:
    # Typer's own range check lets "nan" through.
    if not MIN_INTERVAL_S <= seconds <= MAX_INTERVAL_S:
        raise typer.BadParameter(f"it must be from {MIN_INTERVAL_S} to {MAX_INTERVAL_S} seconds")
    return seconds


def plan(
    network_file: Annotated[
        Path, typer.Argument(metavar="NETWORK", help="The network (TOML).", readable=False)
    ],
    demands_file: Annotated[
        Path, typer.Argument(metavar="DEMANDS", help="The demands (CSV).", readable=False)
    ],
    interval: Annotated[
        float,
        typer.Option(metavar="SECONDS", help="An interval's length.", callback=_check_interval),
    ],
    policy: Annotated[
        PolicyName, typer.Option(help="How demands are admitted.", case_sensitive=False)
    ] = PolicyName.PACKED,
    schedule: Annotated[
        int | None,
        typer.Option(
            metavar="K", min=0, max=MAX_INTERVAL_NUMBER, help="Also give interval K's schedule."
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON for scripts.")] = False,
    html: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            dir_okay=False,
            readable=False,
            help="Write a chart of interval K, or else of the busiest, as one file.",
        ),
    ] = None,
) -> None:
    """Replay demands on a virtual clock. A rejection is a result; a bad file exits with 2."""
    with reporting_errors():
        network, rows = read_network(network_file), read_demands(demands_file)
        for cause in calibration_faults(network, to_us(interval)):
            raise FileError(network_file, cause)
        if html:
            _check_target(html, network_file, demands_file)

    # Imported here, so that the other commands, and a bad file, need not wait for numba.
    from arqond.cli.plan_report import json_pieces, print_tables
    from arqond.planning.forecast import make_forecast
    from arqond.planning.page import plan_page

    settings = Settings(to_us(interval), policy=policy)
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        advance = partial(progress.advance, progress.add_task("Deciding", total=len(rows)))
        forecast = make_forecast(network, rows, settings, schedule, html is not None, advance)
    if html and forecast.schedule is not None:
        title = f"{demands_file.name} on {network_file.name}"
        page = plan_page(title, network, settings, forecast.decisions, forecast.schedule)
        with reporting_errors(), writing(html):
            html.write_bytes(page)
    if as_json:
        sys.stdout.writelines(json_pieces(forecast, with_schedule=schedule is not None))
        sys.stdout.flush()
    else:
        print_tables(forecast, html)


def _check_target(target: Path, *inputs: Path) -> None:
    """Finds the common faults before the replay, which can be long."""
    with writing(target):
        if not target.parent.is_dir():
            raise FileError(target, "cannot be written: its directory does not exist")
        if target.exists() and any(map(target.samefile, inputs)):
            raise FileError(target, "is an input; give --html another file")
