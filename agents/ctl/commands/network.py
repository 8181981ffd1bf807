"""The commands that show and steer the daemon and its components."""

from dataclasses import asdict
from typing import Annotated, Any

import typer
from rich.console import Group

from agents.ctl.command import Invocation, command
from agents.ctl.formatting import text
from agents.ctl.options import Destination, Part, Source
from agents.ctl.output import network as tables
from agents.errors import BadArgument, Refused
from agents.timetable import attempts_of
from arqond.model.reason import Code
from arqond.model.schedule import ComponentSchedule
from arqond.protocol import requests, views
from arqond.protocol.schedule import decode_schedule
from arqond.wording import hint, quoted

app = typer.Typer()


@command(app)
async def status(call: Invocation) -> None:
    """The daemon's health, and how long it can safely be down."""
    view = await call.connection.ask(requests.GetStatus(), views.StatusView)
    call.show(view, tables.status(view))


@command(app)
async def nodes(call: Invocation) -> None:
    """Every component, with its state and its load."""
    view = await call.connection.ask(requests.ListNodes(), views.NodesView)
    call.show(view, tables.nodes(view.nodes))


@command(app)
async def capabilities(call: Invocation, source: Source, destination: Destination) -> None:
    """The paths between two end nodes, with their rate and fidelity."""
    request = requests.Capabilities(source=source, destination=destination)
    view = await call.connection.ask(request, views.CapabilitiesView)
    call.show(view, tables.capabilities(view))


@command(app)
async def schedule(
    call: Invocation,
    component: Annotated[
        str, typer.Argument(help="A component, or a hub for all its pair sources (EGIs).")
    ],
    interval: Annotated[
        str,
        typer.Option(
            metavar="K", help="The interval's number, or +1 for the one after the current."
        ),
    ] = "+0",
    limit: Annotated[
        int, typer.Option(min=0, help="The most rows to print. --json prints all.")
    ] = 20,
) -> None:
    """A component's published schedule."""
    if not (interval.removeprefix("+").isdecimal() and len(interval) < 20):
        raise BadArgument(f"--interval takes a number such as 120 or +1, not {interval[:40]!r}")
    welcome = call.connection.welcome
    number = int(interval) + (welcome.now_us // welcome.interval_us if interval[0] == "+" else 0)
    names = await components_of(call, component)
    asking = [requests.GetSchedule(component=name, interval=number) for name in names]
    held = [decode_schedule(await call.connection.request(request)) for request in asking]
    data = [_schedule_data(view) for view in held if call.as_json]
    call.show(
        data[0] if data and names == [component] else {"hub": component, "schedules": data},
        Group(*(tables.schedule(view, limit) for view in held)),
    )


@command(app)
async def drain(call: Invocation, component: Part = None) -> None:
    """Admit nothing new on a component or the whole network, and move away what can move."""
    await call.connection.request(requests.Drain(component=component))
    done = text(
        f"{component or 'the network'} is drained: it takes no new demands until `arqonctl restore`"
    )
    call.show({"component": component, "drained": True}, done)


@command(app)
async def restore(call: Invocation, component: Part = None) -> None:
    """Undo a drain. For a named component, also forget its measured rates."""
    await call.connection.request(requests.Restore(component=component))
    done = text(f"{component or 'the network'} is restored")
    call.show({"component": component, "drained": False}, done)


async def components_of(call: Invocation, name: str) -> list[str]:
    """The component itself, or a hub's EGIs. Any other name is refused, as `drain` would."""
    known = (await call.connection.ask(requests.ListNodes(), views.NodesView)).nodes
    if found := [node.name for node in known if name in (node.name, node.peer)]:
        return found
    advice = hint(name, sorted({each for node in known for each in (node.name, node.peer)}))
    message = f"the network has no component or hub {quoted(name)}{advice}"
    raise Refused(Code.UNKNOWN_COMPONENT, message)


def _schedule_data(view: ComponentSchedule) -> dict[str, Any]:
    return {
        "component": view.component,
        "interval": view.interval,
        "interval_us": view.interval_us,
        "tasks": [asdict(task) for task in view.tasks],
        "attempts": [
            {
                "id": attempt.id,
                "demand": attempt.demand,
                "start_us": attempt.start_us - view.begins_us,
                "end_us": attempt.end_us - view.begins_us,
                "bonus": attempt.bonus,
                "stream": attempt.stream,
                "channel": attempt.channel,
            }
            for attempt in attempts_of(view)
        ],
    }
