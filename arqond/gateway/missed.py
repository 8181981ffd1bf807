"""The demands that an end node may not have heard of while it was away."""

from arqond.controller.view import View
from arqond.gateway.allowance import RECORDS_PER_REQUEST
from arqond.gateway.resends import MAX_OUTSTANDING
from arqond.gateway.sessions import Session


def missed_by(view: View, session: Session) -> list[int]:
    """The latest endings that it has not acknowledged, and then every agreement."""
    if session.role != "end_node":
        return []
    name = session.name
    latest = view.heard_by(name, include_ended=True)
    session.requests.charge(len(latest) / RECORDS_PER_REQUEST)
    # A demand that failed at once, at sequence 1, was answered in the reply and never pushed.
    ended = [
        record.id
        for record in map(view.records.__getitem__, latest)
        if record.sequence > record.acknowledged.get(name, 1) and record.status.ended
    ]
    live = [id for id in view.heard_by(name, False) if view.live[id].status.decided]
    return ended[-MAX_OUTSTANDING:] + live
