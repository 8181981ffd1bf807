"""The commands that list, make, change and end demands."""

import uuid
from dataclasses import asdict
from typing import Annotated, Any

import typer

from agents.client.terms import differences, existing_note, terms
from agents.ctl import polling
from agents.ctl.command import Invocation, command, exit_unless
from agents.ctl.commands.network import components_of
from agents.ctl.formatting import names_on, text
from agents.ctl.options import DemandId, Destination, Source, duration_option, time_option
from agents.ctl.output import demands as tables
from agents.errors import BadArgument
from agents.units import wall_clock_us
from arqond.model.demand import Status
from arqond.protocol import requests, views

app = typer.Typer()
Wait = Annotated[bool, typer.Option("--wait", help="Follow it to its end; exit 0 if satisfied.")]


def term_options(
    source: Source,
    destination: Destination,
    instances: Annotated[int, typer.Option("--instances", "-n", help="How many packets.")],
    expiry: Annotated[str, time_option(help="From now (90s, 2h), or ISO 8601.")],
    min_fidelity: Annotated[
        float, typer.Option("--min-fidelity", "-f", help="The least for each pair.")
    ],
    pairs: Annotated[int, typer.Option(help="Pairs in a packet.")] = 1,
    window: Annotated[str | None, duration_option(help="For a packet's pairs.")] = None,
    minsep: Annotated[str, duration_option(help="The least gap between attempts.")] = "0s",
    start: Annotated[str | None, time_option(help="Reserve from this time on.")] = None,
    service_error: Annotated[
        float | None, typer.Option(help="The allowed chance of a miss.")
    ] = None,
) -> None:
    """What `quote` and `submit` both take."""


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
        names = {node} if on_record else set(await components_of(call, node))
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
    exit_unless(not wait or view.status == Status.SATISFIED)


@command(app, term_options)
async def quote(call: Invocation, **keywords: Any) -> None:
    """The decision that a demand would get now. It books nothing."""
    asked = terms(wall_clock_us(), **keywords)
    view = await call.connection.ask(requests.Quote(demand=asked), views.QuoteView)
    call.show(view, tables.quote(view, call.connection.welcome.interval_us))
    exit_unless(view.status == Status.ACCEPTED)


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
    exit_unless(view.status == Status.SATISFIED or not view.status.ended)


@command(app)
async def terminate(call: Invocation, demand_id: DemandId) -> None:
    """End a demand, and free its room."""
    view = await call.connection.ask(requests.Terminate(demand=demand_id), views.DemandView)
    call.show(view, text(f"demand {view.id} is {view.status}"))


def _pairs(entries: list[str]) -> dict[str, str]:
    for entry in entries:
        if "=" not in entry:
            raise BadArgument(f"--metadata takes KEY=VALUE, unlike {entry[:40]!r}")
    return dict(entry.split("=", 1) for entry in entries)
