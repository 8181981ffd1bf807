"""Messages on their way out: replies, and pushes that are sent until acknowledged."""

from heapq import heappop, heappush

from pydantic import BaseModel

from arqond.controller.ready import Message
from arqond.controller.view import View
from arqond.demands.record import Record
from arqond.distribution.split import narrowed
from arqond.gateway.allowance import PUSHES_PER_REQUEST
from arqond.gateway.missed import missed_by
from arqond.gateway.resends import PushKey, ScheduleKey
from arqond.gateway.sessions import Session, Sessions
from arqond.gateway.shown import ShownDemands
from arqond.gateway.views import demand_view
from arqond.model.features import CHANNELS
from arqond.model.reason import Code, Refusal
from arqond.model.runners import runner_key
from arqond.model.schedule import TaskEntry
from arqond.model.time import SECOND_US
from arqond.protocol import codec
from arqond.protocol.schedule import decode_schedule, encode_empty_schedule, encode_schedule
from arqond.protocol.views import DemandsView, DemandView

Result = BaseModel | codec.Message | Record
"""A record is shown as its end nodes see it."""


class Outbox:
    def __init__(self, view: View, sessions: Sessions) -> None:
        self._view = view
        self._sessions = sessions
        self._shown = ShownDemands(view)
        self._messages: list[Message] = []
        self._looks: list[tuple[int, bytes]] = []
        """A heap of the times at which a connection may have a push to repeat."""
        self._due: dict[str, None] = {}
        """The peers whose time has come."""

    def send(self, routing_id: bytes, frame: bytes) -> None:
        self._messages.append(Message(routing_id, frame))

    def reply(self, routing_id: bytes, request_id: int, result: Result) -> int:
        """Returns the frame's size."""

        def rebuild() -> bytes:
            peer = self._sessions.find(routing_id)
            shown = self._as_it_stands(result, peer is not None and peer.is_operator)
            # Released clients wait and submit again on this error, but not on a cancellation.
            is_new = isinstance(result, DemandView) and not result.status.decided
            reason = shown.reason if is_new and isinstance(shown, DemandView) else None
            if reason and reason.code == Code.STORAGE_FAILED:
                return codec.encode_error(request_id, Refusal(Code.STORAGE_FAILED, reason.message))
            return codec.encode_reply(request_id, shown)

        fields = self._shown.fields_of(result) if isinstance(result, Record) else result
        frame = codec.encode_reply(request_id, fields)
        self._messages.append(Message(routing_id, frame, rebuild))
        return len(frame)

    def take(self) -> list[Message]:
        messages, self._messages = self._messages, []
        return messages

    def push_demand(self, record: Record, steady_us: int) -> None:
        for runner in record.audience:
            if (session := self._sessions.devices.get(runner)) and session.role == "end_node":
                session.resends.add(record.id)
                self._push_demand(session, record, steady_us)

    def push_schedules(self, interval: int, steady_us: int) -> None:
        for session in self._sessions.devices.values():
            for component in session.components:
                session.resends.add(key := ScheduleKey(component, interval))
                self._push_schedule(session, key, steady_us)

    def catch_up(self, session: Session, steady_us: int) -> None:
        """Queues all that a peer may have missed."""
        keys: list[PushKey] = [*missed_by(self._view, session)]
        keys += [
            ScheduleKey(component, interval)
            for interval in sorted(self._view.published)
            for component in session.components
        ]
        for key in keys:
            session.resends.add(key)
        self._resend(session, steady_us, steady_us)
        session.requests.charge(len(keys) / PUSHES_PER_REQUEST)

    def note_due(self, due_by_us: int) -> None:
        while self._looks and self._looks[0][0] <= due_by_us:
            if session := self._sessions.find(heappop(self._looks)[1]):
                self._due[session.key] = None

    def resend(self, due_by_us: int, steady_us: int) -> None:
        """Repeats what was due by a time up to which acknowledgements have been read."""
        names, self._due = self._due, {}
        for session in map(self._sessions.devices.get, names):
            if session and session.resends:
                self._resend(session, due_by_us, steady_us)

    def schedule_frame(self, key: ScheduleKey, peer: Session) -> bytes | None:
        if not (result := self._view.schedule_of(key.interval)):
            return None
        view, component = self._view, key.component
        if not (frame := result.parts.get(component)):
            return encode_empty_schedule(component, key.interval, view.settings.interval_us)
        if peer.is_operator:
            return frame
        is_main = peer.program is None
        own = view.own_tasks(component, runner_key(component, peer.program), key.interval)
        # It may have been made for another main program, which had the feature.
        has_one = is_main and component in view.network.channels and view.lacks(component, CHANNELS)
        if own is None and not has_one:
            return frame
        if not (own or is_main):
            return encode_empty_schedule(component, key.interval, view.settings.interval_us)

        def is_wanted(entry: TaskEntry) -> bool:
            if has_one and entry.channel:
                return False
            return is_main if entry.demand is None else own is None or entry.demand in own

        part = decode_schedule(codec.unpack_from_daemon(frame))
        return encode_schedule(narrowed(part, is_wanted))

    def _resend(self, session: Session, due_by_us: int, steady_us: int) -> None:
        keys, are_more = session.resends.due(due_by_us)
        if are_more:
            heappush(self._looks, (steady_us, session.routing_id))
        for key in keys:
            if isinstance(key, ScheduleKey):
                self._push_schedule(session, key, steady_us)
            elif (record := self._view.records.get(key)) and session.key in record.audience:
                self._push_demand(session, record, steady_us)
            else:
                session.resends.discard(key)

    def _as_it_stands(self, shown: Result, for_operator: bool) -> BaseModel | codec.Message:
        if isinstance(shown, Record):
            return self._shown.fields_of(self._view.records.get(shown.id, shown))
        if isinstance(shown, DemandsView):
            demands = tuple(self._as_it_stands(each, for_operator) for each in shown.demands)
            return shown.model_copy(update={"demands": demands})
        if isinstance(shown, DemandView) and (record := self._view.records.get(shown.id)):
            return demand_view(
                record,
                self._view.settings.interval_us,
                for_operator,
                with_history=bool(shown.history),
            )
        return shown

    def _push_demand(self, session: Session, record: Record, steady_us: int) -> None:
        def rebuild() -> bytes:
            return self._demand_frame(self._view.records.get(record.id, record))

        self._messages.append(Message(session.routing_id, self._demand_frame(record), rebuild))
        self._await_acknowledgement(session, record.id, steady_us)

    def _push_schedule(self, session: Session, key: ScheduleKey, steady_us: int) -> None:
        if frame := self.schedule_frame(key, session):
            self.send(session.routing_id, frame)
            self._await_acknowledgement(session, key, steady_us)
        else:
            session.resends.discard(key)

    def _await_acknowledgement(self, session: Session, key: PushKey, steady_us: int) -> None:
        wait_us = min(self._view.settings.interval_us // 4, 2 * SECOND_US)
        if (due_us := session.resends.sent(key, steady_us, wait_us)) is not None:
            heappush(self._looks, (due_us, session.routing_id))

    def _demand_frame(self, record: Record) -> bytes:
        return codec.pack("demand", {"demand": self._shown.fields_of(record)})
