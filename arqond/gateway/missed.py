"""The demands that an end node may not have heard of while it was away."""

from arqond.controller.view import View
from arqond.gateway.allowance import RECORDS_PER_REQUEST
from arqond.gateway.resends import MAX_OUTSTANDING
from arqond.gateway.sessions import Session


def missed_by(view: View, session: Session) -> list[int]:
    """The latest endings that it has not acknowledged, and then every agreement."""
    if session.role != "end_node":
        return []
    ended, live = view.missed_by(session.key, MAX_OUTSTANDING), view.heard_by(session.key)
    session.requests.charge((len(ended) + len(live)) / RECORDS_PER_REQUEST)
    return ended + [id for id in live if view.live[id].status.decided]
