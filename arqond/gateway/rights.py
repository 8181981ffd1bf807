"""What a peer may see, and on whose behalf it may ask."""

from arqond.controller.view import View
from arqond.demands.record import Record
from arqond.gateway.sessions import Session
from arqond.model.demand import Demand
from arqond.model.reason import Code, Refusal
from arqond.model.runners import described, node_of
from arqond.protocol import requests


def require(allowed: bool, message: str) -> None:
    if not allowed:
        raise Refusal(Code.FORBIDDEN, message)


def visible(view: View, peer: Session, demand_id: int, of_any_program: bool = False) -> Record:
    """Another's demand is refused in the same words as one that does not exist."""
    record = view.find(demand_id)
    if record and peer.is_operator:
        return record
    if record and peer.role == "end_node":
        audience = record.audience
        if peer.key in audience or (of_any_program and peer.name in map(node_of, audience)):
            return record
    raise Refusal(Code.UNKNOWN_DEMAND, f"no demand {demand_id} is known to {described(peer.key)}")


def demand_of(peer: Session, request: requests.Submit | requests.Quote) -> Demand:
    require(
        peer.is_operator or not request.preempt,
        "only an operator may make other demands give way (preempt)",
    )
    terms = request.demand
    return terms.demand_from(source_of(peer, terms.source), bool(request.preempt), peer.program)


def source_of(peer: Session, named: str | None) -> str:
    if peer.is_operator:
        if named is None:
            raise Refusal(Code.MALFORMED, "source: an operator must name it")
        return named
    require(peer.role == "end_node", "only an end node or an operator may ask this")
    require(named in (None, peer.name), "an end node may name only itself as the source")
    return peer.name
