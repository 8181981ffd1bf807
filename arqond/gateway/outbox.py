"""Messages on their way out: replies, and pushes that are sent until acknowledged."""

from typing import NamedTuple

from arqond.controller.state import State
from arqond.demands.record import Record
from arqond.gateway.allowance import PUSHES_PER_REQUEST, RECORDS_PER_REQUEST
from arqond.gateway.resends import MAX_OUTSTANDING, PushKey, ScheduleKey
from arqond.gateway.sessions import Session, Sessions
from arqond.gateway.views import demand_view
from arqond.model.schedule import ComponentSchedule
from arqond.model.time import SECOND_US
from arqond.protocol.codec import pack
from arqond.protocol.schedule import encode_schedule


class Outgoing(NamedTuple):
    routing_id: bytes
    frame: bytes
    request_id: int | None = None
    """None for a push."""


class Outbox:
    def __init__(self, state: State, sessions: Sessions) -> None:
        self._state = state
        self._sessions = sessions
        self._outgoing: list[Outgoing] = []

    def send(self, routing_id: bytes, frame: bytes, request_id: int | None = None) -> None:
        self._outgoing.append(Outgoing(routing_id, frame, request_id))

    def take(self) -> list[Outgoing]:
        outgoing, self._outgoing = self._outgoing, []
        return outgoing

    def push_demand(self, record: Record, steady_us: int) -> None:
        frame = _demand_frame(record)
        for name in record.audience:
            if (session := self._sessions.devices.get(name)) and session.role == "end_node":
                session.resends.add(record.id)
                self._push(session, record.id, frame, steady_us)

    def push_schedules(self, interval: int, steady_us: int) -> None:
        for session in self._sessions.devices.values():
            for component in session.components:
                session.resends.add(key := ScheduleKey(component, interval))
                self._push(session, key, self.schedule_frame(key), steady_us)

    def catch_up(self, session: Session, steady_us: int) -> None:
        """Queues all that a peer may have missed."""
        keys: list[PushKey] = [*self._missed_by(session)]
        keys += [
            ScheduleKey(component, interval)
            for interval in sorted(self._state.schedules.published)
            for component in session.components
        ]
        for key in keys:
            session.resends.add(key)
        self.resend(session, steady_us)
        session.requests.charge(len(keys) / PUSHES_PER_REQUEST)

    def resend(self, session: Session, steady_us: int) -> None:
        for key in session.resends.due(steady_us):
            if isinstance(key, ScheduleKey):
                frame = self.schedule_frame(key)
            else:
                record = self._state.ledger.records.get(key)
                frame = _demand_frame(record) if record else None
            self._push(session, key, frame, steady_us)

    def schedule_frame(self, key: ScheduleKey) -> bytes | None:
        if not (publication := self._state.schedules.published.get(key.interval)):
            return None
        return publication.result.parts.get(key.component) or encode_schedule(
            ComponentSchedule.empty(key.component, key.interval, self._state.settings.interval_us)
        )

    def _missed_by(self, session: Session) -> list[int]:
        """The latest endings that it has not acknowledged, and then every agreement."""
        if session.role != "end_node":
            return []
        ledger, name = self._state.ledger, session.name
        latest = ledger.heard_by(name, include_ended=True)
        session.requests.charge(len(latest) / RECORDS_PER_REQUEST)
        # A demand that failed at once, at sequence 1, was answered in the reply and never pushed.
        ended = [
            record.id
            for record in map(ledger.records.__getitem__, latest)
            if record.sequence > record.acknowledged.get(name, 1) and record.status.ended
        ]
        live = [id for id in ledger.heard_by(name, False) if ledger.live[id].status.decided]
        return ended[-MAX_OUTSTANDING:] + live

    def _push(self, session: Session, key: PushKey, frame: bytes | None, steady_us: int) -> None:
        if frame is None:
            session.resends.discard(key)
            return
        self.send(session.routing_id, frame)
        wait_us = min(self._state.settings.interval_us // 4, 2 * SECOND_US)
        session.resends.sent(key, steady_us, wait_us)


def _demand_frame(record: Record) -> bytes:
    return pack("demand", {"demand": demand_view(record).model_dump(mode="json")})
