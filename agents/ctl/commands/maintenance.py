"""The commands that plan outages."""

from datetime import tzinfo
from typing import Annotated

import typer

from agents.ctl import consent, times
from agents.ctl.command import Invocation, command, note, shared_options
from agents.ctl.formatting import text
from agents.ctl.options import Yes, duration_option, time_option
from agents.ctl.output import maintenance
from agents.ctl.zones import zone_for
from agents.display.values import local_time
from agents.errors import BadArgument
from agents.units import wall_clock_us
from arqond.model.time import SECOND_US
from arqond.protocol import requests, views
from arqond.reading.times import read_zone

app = typer.Typer(name="maintenance", help="Plan outages.", no_args_is_help=True)
app.callback()(shared_options)

Name = Annotated[str, typer.Argument(help="The maintenance's name.")]


@command(app)
async def add(
    call: Invocation,
    name: Name,
    components: Annotated[list[str], typer.Argument(help="Components or hubs.")],
    start: Annotated[str, time_option(help="When the first outage begins.")],
    duration: Annotated[str | None, duration_option(help="How long each outage lasts.")] = None,
    end: Annotated[
        str | None, time_option(help="When the first outage ends, in place of --duration.")
    ] = None,
    timezone: Annotated[
        str | None, typer.Option(metavar="ZONE", help="Such as Europe/Amsterdam; else this host's.")
    ] = None,
    repeat: Annotated[
        str | None, typer.Option(metavar="RULE", help="An iCalendar rule, such as FREQ=WEEKLY.")
    ] = None,
    dry_run: Annotated[
        bool,
        typer.Option("--dry-run", help="Only show which demands would be paused or cancelled."),
    ] = False,
    yes: Yes = False,
) -> None:
    """Take components out of use for a time. Demands in the way are paused or cancelled."""
    now_us = wall_clock_us() // SECOND_US * SECOND_US
    start_us = times.moment("--start", start, now_us, zone=_zone(timezone))
    times.check_start(start_us, now_us)
    timezone = zone_for(start, start_us, timezone, repeats=repeat is not None)
    if duration is not None and end is None:
        end_us = start_us + times.length("--duration", duration)
    elif end is not None and duration is None:
        end_us = times.moment("--end", end, now_us, "unclear", _zone(timezone))
        times.check_order("--start", start_us, "--end", end_us, end)
    else:
        raise BadArgument("give either --duration or --end")
    if end_us <= now_us and repeat is None:
        raise BadArgument(f"the maintenance would end at {local_time(end_us)}, which has passed")

    request = requests.AddMaintenance(
        name=name,
        components=tuple(components),
        start_us=start_us,
        duration_us=end_us - start_us,
        timezone=timezone or "UTC",
        repeat=repeat,
        preview=True,
    )
    view = await call.connection.ask(request, views.MaintenanceAddedView)
    if not dry_run:
        await consent.obtain(maintenance.added(request, view), "Add it?", yes)
        request = request.model_copy(update={"preview": False})
        view = await call.connection.ask(request, views.MaintenanceAddedView)
    data = request.model_dump(mode="json") | view.model_dump(mode="json")
    call.show(data, maintenance.added(request, view))


@command(app, name="list")
async def list_all(call: Invocation) -> None:
    """All maintenance, that of the network file too."""
    view = await call.connection.ask(requests.ListMaintenance(), views.MaintenanceListView)
    call.show(view, maintenance.listing(view.maintenance, wall_clock_us()))


@command(app)
async def remove(call: Invocation, name: Name) -> None:
    """Call off maintenance that `add` made. That of the network file is removed there."""
    await call.connection.request(requests.RemoveMaintenance(name=name))
    left = await call.connection.ask(requests.ListMaintenance(), views.MaintenanceListView)
    if any(each.name == name for each in left.maintenance):
        note(f"the network file has maintenance named {name} too, and that stays")
    call.show({"name": name, "removed": True}, text(f"maintenance {name} is removed"))


def _zone(name: str | None) -> tzinfo | None:
    with times.naming("--timezone"):
        return None if name is None else read_zone(name)
