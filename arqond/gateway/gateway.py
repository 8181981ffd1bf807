"""Frames in, frames out. Like the controller behind it, it has no socket and no clock."""

from collections.abc import Sequence

from arqond.controller import Controller
from arqond.controller.events import (
    Answered,
    DemandChanged,
    Event,
    SchedulePublished,
)
from arqond.controller.ready import Message
from arqond.gateway.allowance import BYTES_PER_REQUEST
from arqond.gateway.chores import is_usual_chore
from arqond.gateway.deferred import LONGEST_US, DeferredReports
from arqond.gateway.handlers import Handlers
from arqond.gateway.load import NO_LOAD, SHED_FIRST, Shed, age_us
from arqond.gateway.outbox import Outbox
from arqond.gateway.presence import Presence
from arqond.gateway.resends import ScheduleKey
from arqond.gateway.rights import require
from arqond.gateway.sessions import Identity, PeerRules, Session, Sessions
from arqond.gateway.tickets import Tickets
from arqond.gateway.views import status_view
from arqond.model.demand import Status
from arqond.model.reason import Code, Refusal
from arqond.model.runners import runner_key
from arqond.model.time import Instant
from arqond.protocol import codec, requests

CHORES = ("heartbeat", "ack_demand", "ack_schedule")
ROUTINE = (*CHORES, "report")
CHORES_PER_REQUEST = 4


class Gateway:
    def __init__(self, controller: Controller, rules: PeerRules, now: Instant) -> None:
        self._controller = controller
        self.load = NO_LOAD
        """Whoever reads the socket keeps this up to date."""
        self.asked_us = 0
        """On the steady clock, the latest request that a person or a program was waiting for."""
        self.sessions = Sessions()
        self.presence = Presence(controller, self.sessions, rules, now)
        self._outbox = Outbox(controller.view, self.sessions)
        self._handlers = Handlers(controller, self.sessions, self._outbox)
        self._tickets = Tickets(controller, self._outbox)
        self._deferred = DeferredReports()
        controller.attach(self._relay)

    def receive(
        self,
        routing_id: bytes,
        frames: Sequence[bytes],
        identity: Identity | Refusal | None,
        now: Instant,
    ) -> Refusal | None:
        """`identity` is what the sender's key proves, or why it is no good; None without keys."""
        message: codec.Message = {}
        try:
            message = codec.unpack_from_peer(frames[0])
            if isinstance(identity, Refusal):
                raise identity
            if len(frames) != 1:
                raise Refusal(Code.MALFORMED, "send each message as one ZeroMQ frame")
            kind = message["type"] if isinstance(message.get("type"), str) else ""
            session = self._check_sender(routing_id, kind, message, len(frames[0]), identity, now)
            if session and is_usual_chore(kind, message):
                self._do_chore(session, kind, message, now)
                return None
            if kind not in ROUTINE:
                self.asked_us = now.steady_us
                if routing_id in self._deferred:
                    self._answer_deferred(routing_id, now)
            if self.load.is_overloaded and kind in SHED_FIRST:
                raise Shed
            self._serve(routing_id, message, codec.parse_request(message), identity, now)
        except Refusal as refusal:
            self._outbox.send(routing_id, codec.encode_error(codec.request_id_of(message), refusal))
            return refusal
        return None

    def answer_deferred(self, now: Instant, has_time: bool) -> bool:
        """Answers one peer's deferred reports, if it is time to. Returns whether it did."""
        routing_id = self._deferred.first()
        if not routing_id or not (has_time or self._deferred.waited_us(now.steady_us) > LONGEST_US):
            return False
        self._answer_deferred(routing_id, now)
        return True

    def unheard_us(self, now: Instant) -> int:
        """How long a report may have been waiting."""
        return age_us(self.load.heard_all_us, now.steady_us) + self._deferred.waited_us(
            now.steady_us
        )

    def tick(self, now: Instant) -> None:
        heard_all_us = now.steady_us - age_us(self.load.heard_all_us, now.steady_us)
        self.presence.check(now, heard_all_us)
        self._outbox.note_due(heard_all_us)
        # An acknowledgement may be among what waits, and a repeat would only add to that.
        if not self.load.is_overloaded:
            self._outbox.resend(heard_all_us, now.steady_us)

    def _relay(self, events: Sequence[Event], steady_us: int) -> list[Message]:
        """Tells peers of the events that concern them."""
        for event in events:
            match event:
                case DemandChanged(record, previous) if previous is not Status.QUEUED:
                    self._outbox.push_demand(record, steady_us)
                case Answered():
                    self._tickets.answer(event)
                case SchedulePublished(result):
                    self._outbox.push_schedules(result.schedule.interval, steady_us)
        return self._outbox.take()

    def _check_sender(
        self,
        routing_id: bytes,
        kind: str,
        message: codec.Message,
        size: int,
        identity: Identity | None,
        now: Instant,
    ) -> Session | None:
        """Comes before the request is parsed, so that a flood costs little to refuse."""
        payer = session = self.sessions.find(routing_id)
        if session is None:
            # A device that registers on one connection after another draws on one allowance.
            name = message.get("name") if kind in ("register", "join") else None
            if isinstance(name, str) and (identity is None or identity.name == name):
                devices, program = self.sessions.devices, message.get("program")
                is_beside = kind == "join" and isinstance(program, str)
                payer = devices.get(runner_key(name, program if is_beside else None))
        elif identity and identity != (session.name, session.role):
            raise Refusal(
                Code.FORBIDDEN, "another peer uses this socket's routing id; leave it unset"
            )
        else:
            session.heard_us = now.steady_us
        if payer:
            rules = self.presence.rules
            allowance, factor = (
                (payer.chores, CHORES_PER_REQUEST) if kind in CHORES else (payer.requests, 1)
            )
            per_s = rules.requests_per_s * factor
            if not allowance.take(now.steady_us, per_s, rules.request_burst * factor):
                raise Refusal(
                    Code.RATE_LIMITED,
                    f"this peer sends more than {per_s:g} requests a second; slow down",
                )
            if size >= BYTES_PER_REQUEST:
                allowance.charge(size // BYTES_PER_REQUEST)
        return session

    def _do_chore(
        self,
        session: Session,
        kind: str,
        message: codec.Message,
        now: Instant,
        skipped: Sequence[requests.Skipped] = (),
    ) -> None:
        """The message is valid."""
        result = {}
        if kind == "heartbeat":
            waited_us = age_us(self.load.read_all_us, now.steady_us)
            result = self.presence.heartbeat(session, message, now, waited_us, skipped)
        else:
            key = ScheduleKey(message["component"], message["interval"])
            require(key.component in session.components, "that schedule belongs to another peer")
            runner = runner_key(key.component, session.program)
            self._controller.acknowledge_schedule(runner, key.interval)
            session.resends.discard(key)
        self._outbox.send(session.routing_id, codec.encode_reply(message["id"], result))

    def _serve(
        self,
        routing_id: bytes,
        message: codec.Message,
        request: requests.Request,
        identity: Identity | None,
        now: Instant,
    ) -> None:
        request_id = message["id"]
        if isinstance(request, requests.Register):
            session, welcome = self.presence.register(routing_id, request, identity, now)
            self._outbox.reply(routing_id, request_id, welcome)
            self._outbox.catch_up(session, now.steady_us)
            return
        session = self.sessions.get(routing_id)
        if request.type in ("heartbeat", "ack_schedule"):
            self._do_chore(session, request.type, message, now, getattr(request, "skipped", ()))
        elif self.load.is_overloaded and isinstance(request, requests.Report):
            if not self._deferred.add(routing_id, request_id, request, now.steady_us):
                self._answer_deferred(routing_id, now)
        elif request.type == "leave":
            self.presence.leave(session, now)
            self._outbox.reply(routing_id, request_id, {})
        elif request.type == "status":
            overview = self._controller.view.overview(now.wall_us)
            self._outbox.reply(routing_id, request_id, status_view(overview, self.load))
        elif isinstance(request, requests.Waiting):
            self._tickets.take(session, request_id, request, now.wall_us)
        else:
            self._answer(session, request_id, request, now)

    def _answer(
        self, session: Session, request_id: int, request: requests.Request, now: Instant
    ) -> None:
        result = self._handlers.answer(session, request, now.wall_us)
        size = self._outbox.reply(session.routing_id, request_id, result)
        if not session.is_operator:
            session.requests.charge(size // BYTES_PER_REQUEST)

    def _answer_deferred(self, routing_id: bytes, now: Instant) -> None:
        for request_id, report in self._deferred.take(routing_id):
            try:
                self._answer(self.sessions.get(routing_id), request_id, report, now)
            except Refusal as refusal:
                self._outbox.send(routing_id, codec.encode_error(request_id, refusal))
