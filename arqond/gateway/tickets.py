"""Requests whose reply waits for admission."""

from collections.abc import Callable
from functools import partial

from pydantic import BaseModel

from arqond.controller import Controller
from arqond.controller.events import Answered
from arqond.gateway.allowance import NETWORK_CHANGE
from arqond.gateway.calendar_views import free_view, period_of, span_of
from arqond.gateway.outbox import Outbox
from arqond.gateway.rights import demand_of, require, source_of, visible
from arqond.gateway.sessions import Session
from arqond.gateway.views import demand_view, displaced_views, quote_view, reason_view
from arqond.model.maintenance import Maintenance
from arqond.model.reason import Code, Refusal
from arqond.model.time import first_whole_interval
from arqond.protocol import codec, requests
from arqond.protocol.views import MaintenanceAddedView, ReasonView

_Render = Callable[[Answered], BaseModel]
"""A `ReasonView` is sent as an error."""


class Tickets:
    def __init__(self, controller: Controller, outbox: Outbox) -> None:
        self._controller, self._view = controller, controller.view
        self._outbox = outbox
        self._interval_us = self._view.settings.interval_us
        self._waiting: dict[int, tuple[bytes, int, _Render]] = {}

    def take(self, peer: Session, request_id: int, request: requests.Waiting, now_us: int) -> None:
        render: _Render
        match request:
            case requests.Quote():
                ticket = self._controller.quote(demand_of(peer, request), now_us)
                render = partial(
                    quote_view, interval_us=self._interval_us, for_operator=peer.is_operator
                )
            case requests.Amend():
                ticket, render = self._amend(peer, request)
            case requests.AddMaintenance():
                ticket, render = self._add_maintenance(peer, request, now_us)
            case requests.Free(demand=None):
                room = free_view(self._view, source_of(peer, request.source), request)
                peer.requests.charge(NETWORK_CHANGE)
                self._outbox.reply(peer.routing_id, request_id, room)
                return
            case requests.Free():
                ticket, render = self._search(peer, request, now_us)
        self._waiting[ticket] = peer.routing_id, request_id, render

    def answer(self, answer: Answered) -> None:
        routing_id, request_id, render = self._waiting.pop(answer.ticket)
        if isinstance(result := render(answer), ReasonView):
            self._outbox.send(routing_id, codec.encode_rejection(request_id, result))
        else:
            self._outbox.reply(routing_id, request_id, result)

    def _amend(self, peer: Session, request: requests.Amend) -> tuple[int, _Render]:
        terms = request.instances, request.start_us, request.expiry_us, request.share
        if terms == (None, None, None, None):
            raise Refusal(Code.MALFORMED, "give instances, share, start_us or expiry_us")
        record = visible(self._view, peer, request.demand)
        return (
            self._controller.amend(record.id, *terms),
            lambda answer: (
                reason_view(answer.result.reason, peer.is_operator)
                or demand_view(
                    self._view.records.get(record.id, record), self._interval_us, peer.is_operator
                )
            ),
        )

    def _search(self, peer: Session, request: requests.Free, now_us: int) -> tuple[int, _Render]:
        view, source, terms = self._view, source_of(peer, request.source), request.demand
        assert terms
        if (terms.source or source, terms.destination) != (source, request.destination):
            raise Refusal(
                Code.MALFORMED, "demand: its end nodes must be those that are asked about"
            )
        room, (_, last) = free_view(view, source, request), span_of(view, request)
        peer.requests.charge(NETWORK_CHANGE)
        first = first_whole_interval(request.from_us, view.settings.interval_us)
        demand = terms.demand_from(source, program=peer.program)
        ticket = self._controller.search(demand, first, last, now_us)
        return ticket, lambda answer: room.model_copy(
            update={
                "windows": tuple(period_of(view, span) for span in answer.result.windows),
                "reason": reason_view(answer.result.reason, peer.is_operator),
            }
        )

    def _add_maintenance(
        self, peer: Session, request: requests.AddMaintenance, now_us: int
    ) -> tuple[int, _Render]:
        require(peer.is_operator, "only an operator adds maintenance")
        maintenance = Maintenance(**request.model_dump(exclude={"name", "preview"}))

        def render(answer: Answered) -> BaseModel:
            open_us = self._view.open_interval * self._view.settings.interval_us
            return reason_view(answer.result.reason, True) or MaintenanceAddedView(
                displaced=displaced_views(answer.displaced),
                attempts_until_us=open_us if maintenance.starts_us(now_us, open_us) else None,
            )

        ticket = self._controller.add_maintenance(
            request.name, maintenance, now_us, request.preview
        )
        return ticket, render
