"""Messages on their way out: replies, and pushes that are sent until acknowledged."""

from typing import NamedTuple

from arqond.controller.state import State
from arqond.demands.record import Record
from arqond.gateway.resends import PushKey, ScheduleKey
from arqond.gateway.sessions import Session, Sessions
from arqond.gateway.views import demand_view
from arqond.model.schedule import ComponentSchedule
from arqond.model.time import SECOND_US
from arqond.protocol.codec import pack
from arqond.protocol.schedule import encode_schedule


class Outgoing(NamedTuple):
    route: bytes
    frame: bytes
    request_id: int | None = None
    """None for a push."""


class Outbox:
    def __init__(self, state: State, sessions: Sessions) -> None:
        self._state = state
        self._sessions = sessions
        self._outgoing: list[Outgoing] = []

    def send(self, route: bytes, frame: bytes, request_id: int | None = None) -> None:
        self._outgoing.append(Outgoing(route, frame, request_id))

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

    def catch_up(self, session: Session, steady_us: int) -> int:
        """Queues all that a peer may have missed, and returns how many pushes that is."""
        ledger = self._state.ledger
        heard = ledger.heard_by(session.name) if session.role == "end_node" else []
        keys: list[PushKey] = [
            record.id
            for record in map(ledger.get, heard)
            if record.status.ended and record.acknowledged.get(session.name, 0) < record.sequence
        ]
        keys += [id for id in heard if id in ledger.live and ledger.live[id].status.decided]
        keys += [
            ScheduleKey(component, interval)
            for interval in sorted(self._state.schedules.published)
            for component in session.components
        ]
        for key in keys:
            session.resends.add(key)
        self.resend(session, steady_us)
        return len(keys)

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

    def _push(self, session: Session, key: PushKey, frame: bytes | None, steady_us: int) -> None:
        if frame is None:
            session.resends.discard(key)
            return
        self.send(session.route, frame)
        wait_us = min(self._state.settings.interval_us // 4, 2 * SECOND_US)
        session.resends.sent(key, steady_us, wait_us)


def _demand_frame(record: Record) -> bytes:
    return pack("demand", {"demand": demand_view(record).model_dump(mode="json")})
