"""The command that reports who used how much."""

from typing import Annotated

import typer

from agents.ctl import times
from agents.ctl.command import Invocation, command, note
from agents.ctl.output.usage import as_csv, table
from agents.units import wall_clock_us
from arqond.model.usage import Account
from arqond.protocol.requests import GetUsage
from arqond.protocol.views import UsageView

app = typer.Typer()


@command(app)
async def usage(
    call: Invocation,
    first: Annotated[
        str | None,
        typer.Option(
            "--from",
            metavar="DAY",
            help="The first day or month; the start of the month if left out.",
        ),
    ] = None,
    last: Annotated[
        str | None,
        typer.Option(
            "--to", metavar="DAY", help="The last day or month, included; today if left out."
        ),
    ] = None,
    by: Annotated[Account, typer.Option(help="What to sum by.")] = Account.GROUP,
    csv: Annotated[bool, typer.Option("--csv", help="Print CSV for a spreadsheet.")] = False,
) -> None:
    """Demands, packets and link time, summed over whole days."""
    call.check_format("--csv", csv)
    first_day, last_day = map(str, times.days(first, last, wall_clock_us()))
    request = GetUsage(first_day=first_day, last_day=last_day, by=by)
    view = await call.connection.ask(request, UsageView)
    if first_day < view.kept_from_day:
        note(f"the days before {view.kept_from_day} are not counted, as their totals are not kept")
    if csv:
        call.export(as_csv(view))
    else:
        data = request.model_dump(mode="json") | view.model_dump(mode="json")
        call.show(data, table(request, view))
