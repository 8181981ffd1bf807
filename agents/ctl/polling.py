"""Following a demand. An operator gets no pushes, so this polls."""

from collections.abc import AsyncIterator

import anyio
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from agents.ctl.command import console
from agents.ctl.formatting import text
from agents.display.values import packets_shown, packets_wanted
from agents.errors import Unreachable
from agents.transport.connection import Connection
from arqond.protocol.requests import GetDemand
from arqond.protocol.views import DemandView

FIRST_POLL_S = 0.01
SLOWEST_POLL_S = 0.25


async def decision(connection: Connection, demand: DemandView) -> DemandView:
    views = _poll(connection, demand.id)
    while not demand.status.decided:
        demand = await anext(views)
    return demand


async def end(connection: Connection, demand: DemandView) -> DemandView:
    """The bar goes to standard error, and only to a terminal."""
    screen = console(stderr=True)
    columns = (
        TextColumn("{task.description}"),
        BarColumn(),
        TextColumn("{task.fields[packets]}", style="progress.download"),
        TimeElapsedColumn(),
    )
    views = _poll(connection, demand.id)
    with Progress(*columns, console=screen, disable=not screen.is_terminal) as progress:
        bar = progress.add_task("", total=None, packets="")
        while True:
            label = f"demand {demand.id} {demand.status}"
            count, total = packets_shown(demand)[0], packets_wanted(demand)
            shown = f"{count} packets" if total is None else f"{count}/{total}"
            progress.update(bar, description=label, completed=count, total=total, packets=shown)
            if demand.status.ended:
                return demand
            demand = await anext(views)


async def _poll(connection: Connection, demand_id: int) -> AsyncIterator[DemandView]:
    """Outlasts a restart of the daemon, as the demand does."""
    pause_s = FIRST_POLL_S
    while True:
        await anyio.sleep(pause_s)
        pause_s = min(2 * pause_s, SLOWEST_POLL_S)
        try:
            yield await connection.ask(GetDemand(demand=demand_id), DemandView)
        except Unreachable as error:
            console(stderr=True).print(text(f"still waiting for demand {demand_id}: {error}"))
