"""The commands that show demands."""

from typing import Annotated

import typer

from agents.ctl import polling
from agents.ctl.command import Invocation, command, exit_unless
from agents.ctl.commands.network import components_of
from agents.ctl.options import DemandId, Wait
from agents.ctl.output import demands as tables
from agents.ctl.output.explanation import explanation
from agents.display.values import names_on
from agents.units import wall_clock_us
from arqond.model.demand import Status
from arqond.protocol import requests, views

app = typer.Typer()


@command(app)
async def demands(
    call: Invocation,
    include_ended: Annotated[
        bool, typer.Option("--all", "-a", help="Also list demands that have ended.")
    ] = False,
    having: Annotated[
        Status | None, typer.Option("--status", help="Only with this status.")
    ] = None,
    node: Annotated[
        str | None, typer.Option(help="Only demands that use this end node, component or hub.")
    ] = None,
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
    call.show(view, tables.demand(view, call.interval_us))
    exit_unless(not wait or view.status == Status.SATISFIED)


@command(app)
async def explain(call: Invocation, demand_id: DemandId) -> None:
    """Why a demand missed, or how a live one is doing."""
    view = await call.connection.ask(requests.Explain(demand=demand_id), views.ExplanationView)
    call.show(view, explanation(view))
