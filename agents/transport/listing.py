"""The daemon's list of demands, which comes in pages."""

from agents.transport.connection import Connection
from arqond.protocol.requests import ListDemands
from arqond.protocol.views import DemandsView, DemandView


async def list_demands(
    connection: Connection, *, include_ended: bool = False, after: int = 0
) -> list[DemandView]:
    """All that this peer may see, in order of id."""
    views: list[DemandView] = []
    while True:
        request = ListDemands(include_ended=include_ended, after=views[-1].id if views else after)
        page = await connection.ask(request, DemandsView)
        views += page.demands
        if not page.more:
            return views
