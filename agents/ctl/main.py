"""The commands of `arqonctl`."""

import uuid
from dataclasses import asdict
from functools import partial
from typing import Annotated, Any

import typer
from rich.console import Group

from agents.client.terms import differences, existing_note, terms
from agents.ctl import polling, tables
from agents.ctl.command import Exit, Invocation, command, shared_options
from agents.ctl.formatting import names_on, text
from agents.errors import BadArgument, Refused
from agents.timetable import attempts_of
from agents.units import wall_clock_us
from arqond.model.demand import Status
from arqond.model.reason import Code
from arqond.model.schedule import ComponentSchedule
from arqond.protocol import requests, views
from arqond.protocol.schedule import decode_schedule
from arqond.wording import hint, quoted

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
app.callback()(shared_options)

_time = partial(typer.Option, metavar="TIME")
_duration = partial(typer.Option, metavar="DURATION")
Source = Annotated[str, typer.Argument(help="The end node that asks.")]
Destination = Annotated[str, typer.Argument(help="The other end node.")]
DemandId = Annotated[int, typer.Argument(metavar="ID", min=0, help="The demand's id.")]
Part = Annotated[str | None, typer.Argument(help="A component or a hub; all if left out.")]
Wait = Annotated[bool, typer.Option("--wait", help="Follow it to its end; exit 0 if satisfied.")]


def term_options(
    source: Source,
    destination: Destination,
    instances: Annotated[int, typer.Option("--instances", "-n", help="How many packets.")],
    expiry: Annotated[str, _time(help="From now (90s, 2h), or ISO 8601.")],
    min_fidelity: Annotated[
        float, typer.Option("--min-fidelity", "-f", help="The least for each pair.")
    ],
    pairs: Annotated[int, typer.Option(help="Pairs in a packet.")] = 1,
    window: Annotated[str | None, _duration(help="For a packet's pairs.")] = None,
    minsep: Annotated[str, _duration(help="The least gap between attempts.")] = "0s",
    start: Annotated[str | None, _time(help="Reserve from this time on.")] = None,
    service_error: Annotated[
        float | None, typer.Option(help="The allowed chance of a miss.")
    ] = None,
) -> None:
    """What `quote` and `submit` both take."""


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
async def demands(
    call: Invocation,
    include_ended: Annotated[bool, typer.Option("--all", "-a", help="Ended ones too.")] = False,
    having: Annotated[
        Status | None, typer.Option("--status", help="Only with this status.")
    ] = None,
    node: Annotated[str | None, typer.Option(help="Only with this end, component or hub.")] = None,
) -> None:
    """The live demands."""
    include_ended |= having is not None and having.ended
    listed = await call.connection.list_demands(include_ended=include_ended)
    if node is not None:
        # A name that has left the network still finds the demands that it had.
        on_record = any(node in names_on(view) for view in listed)
        names = {node} if on_record else set(await _components_of(call, node))
        listed = [view for view in listed if not names.isdisjoint(names_on(view))]
    chosen = [view for view in listed if having in (None, view.status)]
    call.show(
        {"demands": [view.model_dump(mode="json") for view in chosen]},
        tables.demands(chosen, wall_clock_us()),
    )


@command(app)
async def demand(call: Invocation, demand_id: DemandId, wait: Wait = False) -> None:
    """One demand, with its agreement and its history."""
    view = await call.connection.ask(requests.GetDemand(demand=demand_id), views.DemandView)
    if wait:
        view = await polling.end(call.connection, view)
    call.show(view, tables.demand(view, call.connection.welcome.interval_us))
    _exit_unless(not wait or view.status == Status.SATISFIED)


@command(app)
async def capabilities(call: Invocation, source: Source, destination: Destination) -> None:
    """The paths between two end nodes, with their rate and fidelity."""
    request = requests.Capabilities(source=source, destination=destination)
    view = await call.connection.ask(request, views.CapabilitiesView)
    call.show(view, tables.capabilities(view))


@command(app, term_options)
async def quote(call: Invocation, **keywords: Any) -> None:
    """The decision that a demand would get now. It books nothing."""
    asked = terms(wall_clock_us(), **keywords)
    view = await call.connection.ask(requests.Quote(demand=asked), views.QuoteView)
    call.show(view, tables.quote(view, call.connection.welcome.interval_us))
    _exit_unless(view.status == Status.ACCEPTED)


@command(app, term_options)
async def submit(
    call: Invocation,
    session: Annotated[str, typer.Option(help="The application's name for it.")] = "",
    metadata: Annotated[
        list[str] | None, typer.Option(metavar="KEY=VALUE", help="For both ends; may be repeated.")
    ] = None,
    wait: Wait = False,
    **keywords: Any,
) -> None:
    """Submit a demand for an end node, and wait for the decision."""
    asked = terms(wall_clock_us(), session=session, metadata=_pairs(metadata or []), **keywords)
    request = requests.Submit(key=uuid.uuid4().hex, demand=asked)
    view = await call.connection.ask(request, views.DemandView)
    if found := differences(asked, view, wall_clock_us()):
        typer.echo(f"note: {existing_note(view.id, found)}", err=True)
    followed = False
    try:
        view = await (polling.end if wait else polling.decision)(call.connection, view)
        followed = True
    finally:
        if not followed:
            typer.echo(
                f"demand {view.id} goes on; `arqonctl terminate {view.id}` ends it", err=True
            )
    call.show(
        view.model_dump(mode="json") | {"differences": [asdict(each) for each in found]},
        tables.demand(view, call.connection.welcome.interval_us, found),
    )
    _exit_unless(view.status == Status.SATISFIED or not view.status.ended)


@command(app)
async def terminate(call: Invocation, demand_id: DemandId) -> None:
    """End a demand, and free its room."""
    view = await call.connection.ask(requests.Terminate(demand=demand_id), views.DemandView)
    call.show(view, text(f"demand {view.id} is {view.status}"))


@command(app)
async def schedule(
    call: Invocation,
    component: Annotated[str, typer.Argument(help="A component, or a hub for all its EGIs.")],
    interval: Annotated[
        str, typer.Option(metavar="K", help="Its number, or +1 for the one after the current.")
    ] = "+0",
    limit: Annotated[int, typer.Option(min=0, help="Rows of the table; JSON has all.")] = 20,
) -> None:
    """A component's published schedule."""
    if not (interval.removeprefix("+").isdecimal() and len(interval) < 20):
        raise BadArgument(f"--interval is a number or such as +1, unlike {interval[:40]!r}")
    welcome = call.connection.welcome
    number = int(interval) + (welcome.now_us // welcome.interval_us if interval[0] == "+" else 0)
    names = await _components_of(call, component)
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
    done = text(f"{component or 'the network'} is drained")
    call.show({"component": component, "drained": True}, done)


@command(app)
async def restore(call: Invocation, component: Part = None) -> None:
    """Undo a drain."""
    await call.connection.request(requests.Restore(component=component))
    done = text(f"{component or 'the network'} is restored")
    call.show({"component": component, "drained": False}, done)


async def _components_of(call: Invocation, name: str) -> list[str]:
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
            }
            for attempt in attempts_of(view)
        ],
    }


def _exit_unless(granted: bool) -> None:
    if not granted:
        raise typer.Exit(Exit.NOT_GRANTED)


def _pairs(entries: list[str]) -> dict[str, str]:
    for entry in entries:
        if "=" not in entry:
            raise BadArgument(f"--metadata takes KEY=VALUE, unlike {entry[:40]!r}")
    return dict(entry.split("=", 1) for entry in entries)


if __name__ == "__main__":
    app()
