"""Which of the bookings at risk are an operator's concern."""

from functools import cache

from arqond.controller.view import View
from arqond.model.network import Path, Route
from arqond.model.reason import Refusal
from arqond.model.task import Agreement
from arqond.model.time import DAY_US


def threatened(view: View, now_us: int) -> int:
    """How many are due within a day, and would not hold even if both end nodes were there.

    An end node's program need not run before its booking, so its absence alone is no news.
    """

    @cache
    def routes(source: str, destination: str) -> dict[Path, Route]:
        try:
            return {route.path: route for route in view.capabilities(source, destination)[1]}
        except Refusal:  # the network file has lost an end node
            return {}

    def would_hold(agreement: Agreement) -> bool:
        route = routes(*agreement.demand.ends).get(agreement.task.path)
        return (
            route is not None
            and not route.is_slower_than(agreement.route)
            and route.fidelity >= agreement.demand.min_fidelity
        )

    last = (now_us + DAY_US) // view.settings.interval_us
    return sum(
        agreement.task.covers_any(view.open_interval, last) and not would_hold(agreement)
        for record in view.live.values()
        if (agreement := record.agreement)
        and agreement.task.first_interval <= last
        and record.is_at_risk
    )
