"""The command that shows who has what, and when."""

from typing import Annotated

import typer

from agents.ctl import times
from agents.ctl.command import Invocation, command, note
from agents.ctl.options import Part, To, time_option
from agents.ctl.output.calendar import agenda
from agents.ctl.output.ics import as_ics
from agents.display.values import local_time
from agents.transport.connection import Connection
from agents.units import wall_clock_us
from arqond.protocol.requests import GetCalendar
from arqond.protocol.views import CalendarView, DemandView

app = typer.Typer()


@command(app)
async def calendar(
    call: Invocation,
    component: Part = None,
    begins: Annotated[
        str, time_option("--from", help="The start of the period. It may lie in the past.")
    ] = "now",
    ends: To = None,
    ics: Annotated[
        bool, typer.Option("--ics", help="Print an iCalendar file, for a calendar program.")
    ] = False,
) -> None:
    """Who has what, and when: bookings, maintenance and calibrations."""
    call.check_format("--ics", ics)
    now_us = wall_clock_us()
    asked = times.period(begins, ends, now_us)
    view = await _every_page(call.connection, GetCalendar(component=component, **dict(asked)))
    cut = [(f"demand {each.demand}", each.periods) for each in view.bookings if each.truncated]
    cut += [
        (f"maintenance {each.name}", each.periods) for each in view.maintenance if each.truncated
    ]
    for name, periods in cut:
        shown_us = periods[-1].until_us if periods else asked.from_us
        note(f"{name} is cut off at {local_time(shown_us)}; a later --from shows the rest")
    listed = await call.connection.list_demands(any(b.status.ended for b in view.bookings))
    demands = {each.id: each for each in listed}
    if ics:
        call.export(as_ics(view, demands, call.interval_us, now_us))
    else:
        data = dict(asked) | view.model_dump(mode="json", exclude={"more"})
        for booking in data["bookings"]:
            booking |= _kind_and_channels(demands.get(booking["demand"]))
        call.show(data, agenda(view, demands, asked, component or "the whole network"))


def _kind_and_channels(demand: DemandView | None) -> dict[str, object]:
    """None for a demand that has ended since the calendar was read."""
    return {
        "stream": demand and demand.stream,
        "asked_share": demand and demand.share,
        "channels": demand and demand.agreement and demand.agreement.channels,
    }


async def _every_page(connection: Connection, request: GetCalendar) -> CalendarView:
    first = page = await connection.ask(request, CalendarView)
    bookings = list(page.bookings)
    while page.more:
        following = request.model_copy(update={"after": bookings[-1].demand})
        page = await connection.ask(following, CalendarView)
        bookings += page.bookings
    return first.model_copy(update={"bookings": tuple(bookings), "more": False})
