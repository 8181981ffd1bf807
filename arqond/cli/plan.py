"""`arqond plan`: what the controller would decide for a file of demands."""

import re
import sys
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import Progress

from arqond.cli.errors import reporting_errors
from arqond.files.calibrations import calibration_faults
from arqond.files.demands import read_demands
from arqond.files.maintenance import unreached_maintenance
from arqond.files.network import read_network
from arqond.model.settings import PolicyName, Settings
from arqond.model.time import TEN_YEARS_US, to_us
from arqond.model.zones import epoch_us
from arqond.reading.errors import FileError, writing
from arqond.reading.times import parse_moment
from arqond.wording import printable

MIN_INTERVAL_S = 0.2
MAX_INTERVAL_S = 86_400
MAX_INTERVAL_NUMBER = 10**12
MAX_SCHEDULES = 1_000_000


def _check_interval(seconds: float) -> float:
    # Typer's own range check lets "nan" through.
    if not MIN_INTERVAL_S <= seconds <= MAX_INTERVAL_S:
        raise typer.BadParameter(f"it must be from {MIN_INTERVAL_S} to {MAX_INTERVAL_S} seconds")
    return seconds


def _read_zero(text: str) -> datetime:
    try:
        return parse_moment(text)
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None


def _read_intervals(text: str) -> int | range:
    found = re.fullmatch(r" *\+?([0-9]{1,20}) *(?:\.\. *([0-9]{1,20}) *)?", text)
    if not found:
        cause = "give an interval's number, such as 6, or a range, such as 6..10"
    elif (last := int(found[2] or found[1])) < (first := int(found[1])):
        cause = f"the range runs backwards; write {last}..{first}"
    elif last > MAX_INTERVAL_NUMBER:
        cause = f"intervals are numbered up to {MAX_INTERVAL_NUMBER:,}"
    elif last - first >= MAX_SCHEDULES:
        cause = f"a range may have at most {MAX_SCHEDULES:,} intervals"
    else:
        return range(first, last + 1) if found[2] else first
    raise typer.BadParameter(cause, param_hint="--schedule")


def plan(
    network_file: Annotated[
        Path, typer.Argument(metavar="NETWORK", help="The network (TOML).", readable=False)
    ],
    demands_file: Annotated[
        Path, typer.Argument(metavar="DEMANDS", help="The demands (CSV).", readable=False)
    ],
    interval: Annotated[
        float,
        typer.Option(
            metavar="SECONDS",
            help="The length of an interval: the time that one schedule spans.",
            callback=_check_interval,
        ),
    ],
    policy: Annotated[
        PolicyName, typer.Option(help="How demands are admitted.", case_sensitive=False)
    ] = PolicyName.PACKED,
    schedule: Annotated[
        str | None,
        typer.Option(
            metavar="K|A..B",
            help="Also print the schedule of interval number K, or those of A to B.",
        ),
    ] = None,
    zero: Annotated[
        datetime | None,
        typer.Option(
            metavar="TIME",
            parser=_read_zero,
            help="The date of time zero, such as 2027-01-04T00:00+01:00.",
            show_default="the Unix epoch",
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
    wanted = None if schedule is None else _read_intervals(schedule)
    single, several = (None, wanted) if isinstance(wanted, range) else (wanted, None)
    if html and several:
        raise typer.BadParameter("--html charts one interval, not a range", param_hint="--schedule")
    settings = Settings(to_us(interval), policy=policy, zero_us=epoch_us(zero) if zero else 0)
    with reporting_errors():
        network, rows = read_network(network_file), read_demands(demands_file, _warn)
        for cause in calibration_faults(network, settings.interval_us):
            raise FileError(network_file, cause)
        if html:
            _check_target(html, network_file, demands_file)
    # A share without an expiry gets ten years.
    ends_us = (min(row.demand.expiry_us, row.submit_us + TEN_YEARS_US) for row in rows)
    if not zero and (warning := unreached_maintenance(network, max(ends_us, default=0))):
        _warn(f"{warning}; give its date with --zero")

    # Imported here, so that the other commands, and a bad file, need not wait for numba.
    from arqond.cli.plan_json import json_pieces
    from arqond.cli.plan_tables import PlanTables
    from arqond.planning.forecast import make_forecast, make_schedules
    from arqond.planning.page import plan_page

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        advance = partial(progress.advance, progress.add_task("Deciding", total=len(rows)))
        forecast = make_forecast(network, rows, settings, single, html is not None, advance)
    one = forecast.scheduled
    many = make_schedules(network, rows, settings, several) if several else None
    if html and one:
        title = f"{demands_file.name} on {network_file.name}"
        page = plan_page(title, network, settings, forecast.decisions, one.schedule)
        with reporting_errors(), writing(html):
            html.write_bytes(page)
    if as_json:
        sys.stdout.writelines(
            json_pieces(forecast, settings.interval_us, None if single is None else one, many)
        )
        sys.stdout.flush()
        return
    tables = PlanTables(forecast, network.channels, settings.interval_us, zero)
    tables.decisions()
    if one:
        tables.schedule(one)
    if many and several:
        tables.schedules(many, len(several))
    tables.summary(*([f"The chart is in {html}"] if html else []))


def _warn(text: str) -> None:
    typer.echo(f"warning: {printable(text)}", err=True)


def _check_target(target: Path, *inputs: Path) -> None:
    """Finds the common faults before the replay, which can be long."""
    with writing(target):
        if not target.parent.is_dir():
            raise FileError(target, "cannot be written: its directory does not exist")
        if target.exists() and any(map(target.samefile, inputs)):
            raise FileError(target, "is an input; give --html another file")
