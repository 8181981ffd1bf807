"""The states of accepted demands that their status does not show. Counted on the loop."""

from typing import NamedTuple

from arqond.controller.view import View
from arqond.daemon.metrics.risks import threatened
from arqond.model.demand import Status


class Census(NamedTuple):
    ahead: int = 0
    breached: int = 0
    streams: int = 0
    threatened: int = 0


def take_census(view: View, now_us: int) -> Census:
    accepted = [record for record in view.live.values() if record.status is Status.ACCEPTED]
    return Census(
        ahead=sum((record.demand.start_us or 0) > now_us for record in accepted),
        breached=sum(record.runs_short for record in accepted),
        streams=sum(record.demand.stream for record in accepted),
        threatened=threatened(view, now_us),
    )
