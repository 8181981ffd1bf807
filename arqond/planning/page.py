"""The page for a plan: one interval, in a file that needs no daemon."""

import json
from collections import Counter
from collections.abc import Sequence

from arqond.demands.record import Record
from arqond.model.network import Network
from arqond.model.schedule import Schedule
from arqond.model.settings import Settings
from arqond.page.demands import demand_view
from arqond.page.document import document
from arqond.page.views import encode_columns, network_view


def plan_page(
    title: str,
    network: Network,
    settings: Settings,
    decisions: Sequence[Record],
    schedule: Schedule,
) -> bytes:
    """A demand from a file has its name for a session, and that name is shown."""
    state = {
        "title": title,
        "interval_us": settings.interval_us,
        "policy": settings.policy,
        "faults": [],
        "drained": [],
        "counts": Counter(record.status for record in decisions),
        "demands": [
            demand_view(record, settings.interval_us) | {"name": record.demand.session}
            for record in decisions
        ],
    }
    return document(
        {
            "network": json.dumps(network_view(network)).encode(),
            "state": json.dumps(state).encode(),
            "schedule": encode_columns(schedule),
        }
    ).html
