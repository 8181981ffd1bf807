"""A registered peer's connection to the daemon, which mends itself."""

import itertools
import logging
import math
import uuid
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import NoReturn, TypeVar

import anyio

from agents.concurrency import Wakeup, background
from agents.errors import ArqonError, BadArgument, Closed, KeyRefused, Unreachable, refusal
from agents.transport.dealer import ConnectionLost, DealerSocket
from agents.transport.dialler import Dialler, Patience
from agents.transport.endpoint import DEFAULT_PORT
from agents.transport.features import check_declared, check_supported
from agents.units import Clock, wall_clock_us
from arqond.model.reason import Code, Refusal
from arqond.model.schedule import ComponentSchedule
from arqond.model.time import to_seconds
from arqond.protocol import requests
from arqond.protocol.codec import Message, encode_request
from arqond.protocol.credentials import Credentials
from arqond.protocol.schedule import decode_schedule
from arqond.protocol.views import DemandsView, DemandView, HeartbeatReply, ReasonView, View, Welcome

DEFAULT_ENDPOINT = f"tcp://127.0.0.1:{DEFAULT_PORT}"
RETRY_S = 0.1
STRAY_S = 120.0
"""For about so long, the kernel goes on sending what was written to a socket that is closed."""
_NOT_IN_NETWORK = (Code.UNKNOWN_COMPONENT, Code.BAD_DECLARATION)

log = logging.getLogger("arqon")
V = TypeVar("V", bound=View)


class _RemovedFromNetwork(ConnectionLost):
    """A reload has taken this peer out of the network. It may be a typo, soon undone."""


class Listener:
    """What a connection tells its owner, and asks of it. None of these may block."""

    def on_welcome(self, welcome: Welcome) -> None:
        """Called at every registration."""

    def on_beat(self, beat: requests.Heartbeat) -> requests.Heartbeat:
        """The heartbeat to send, with whatever the owner adds."""
        return beat

    def on_beat_answered(self, beat: requests.Heartbeat) -> None:
        pass

    def on_heartbeat(self, heartbeat: HeartbeatReply) -> None:
        pass

    def on_demand(self, demand: DemandView) -> None:
        """Acknowledged on return. Pushes repeat."""

    def on_schedule(self, schedule: ComponentSchedule) -> None:
        """Repeats until the owner calls `acknowledge`, and after every registration."""

    def on_end(self) -> None:
        """The connection is over for good; `check` raises the cause."""

    def not_ready(self) -> dict[str, str]:
        return {}


class Connection:
    welcome: Welcome

    def __init__(
        self,
        endpoint: str,
        registration: requests.Register,
        key: Credentials | None = None,
        listener: Listener | None = None,
        *,
        clock: Clock = wall_clock_us,
        request_timeout_s: float = 60.0,
    ) -> None:
        if key is not None and key.role != registration.role:
            raise BadArgument(
                f"the key of {key.name!r} is for the role {key.role}, not {registration.role}"
            )
        check_declared(registration)
        self.endpoint = endpoint
        self.registrations = 0
        self.faults: dict[str, str] = {}
        """Why the controller is not using a component of this peer, as of the last heartbeat."""
        # A new value tells the daemon that what this name acknowledged before has been lost.
        self._registration = registration.model_copy(update={"boot": uuid.uuid4().hex})
        self._key = key
        self._listener = listener or Listener()
        self._clock = clock
        self._request_timeout_s = request_timeout_s
        self._ids = itertools.count(1)
        self._socket: DealerSocket | None = None
        """Set only while registered."""
        self._awaited: dict[int, Callable[[Message], None]] = {}
        self._heard = False
        self._echo: tuple[int | None, int | None] = None, None
        """The daemon's clock in its latest reply, and ours when that came."""
        self._trouble = "is the daemon running?"
        self._logged: set[str] = set()
        self._waits_for_ever = False
        self._patience = Patience()
        self._strays_until = -math.inf
        """Until then, a registration that this peer gave up may still reach the daemon."""
        self._failure: ArqonError | None = None
        self._changed = Wakeup()
        self._beat = Wakeup()

    @property
    def connected(self) -> bool:
        return self._socket is not None

    @asynccontextmanager
    async def open(self, timeout_s: float | None = 10.0) -> AsyncIterator["Connection"]:
        """Enters once registered. With no timeout it waits for as long as the daemon takes."""
        dialler = Dialler(self.endpoint, self._key, self._note_trouble)
        self._waits_for_ever = timeout_s is None
        # Shielded, so that a block that is cancelled can still send its last words.
        lifetime = anyio.CancelScope(shield=True)

        async def live() -> None:
            with lifetime:
                await self._keep_connected(dialler)

        async with background() as tasks:
            tasks.start_soon(live)
            try:
                with anyio.move_on_after(timeout_s) as waiting:
                    await self._registered_socket()
                if waiting.cancelled_caught:
                    raise self._unreachable(timeout_s or 0)
                yield self
            finally:
                lifetime.cancel()
                self._end(Closed("the connection is closed"))

    def set_features(self, features: tuple[str, ...]) -> None:
        """For the registrations from now on."""
        self._registration = self._registration.model_copy(update={"features": features})

    def check(self) -> None:
        if self._failure is not None:
            raise self._failure.with_traceback(None)

    async def ask(self, request: requests.Request, view: type[V]) -> V:
        return view.model_validate(await self.request(request))

    async def request(self, request: requests.Request) -> Message:
        """Waits out a restart of the daemon or a rate limit, and repeats the request."""
        timeout_s = self._request_timeout_s
        if isinstance(request, requests.Waiting):
            # Admission may run only once an interval.
            timeout_s += to_seconds(self.welcome.interval_us)
        limited = None
        with anyio.move_on_after(timeout_s):
            for tries in itertools.count():
                reply = await self._exchange(request)
                if reply is None:
                    continue
                if reply["type"] == "reply":
                    result: Message = reply["result"]
                    return result
                reason = ReasonView.model_validate(reply["reason"]) if reply.get("reason") else None
                error = refusal(reply["code"], reply["message"], reason)
                if error.code == Code.RATE_LIMITED:
                    limited = error
                    await anyio.sleep(min(1.0, RETRY_S * (tries + 1)))
                elif error.code != Code.NOT_REGISTERED:
                    raise error
        raise limited if limited and self.connected else self._unreachable(timeout_s)

    async def list_demands(self, include_ended: bool = False, after: int = 0) -> list[DemandView]:
        """All that this peer may see, in order of id. The daemon sends them in pages."""
        views: list[DemandView] = []
        while True:
            request = requests.ListDemands(include_ended=include_ended, after=after)
            page = await self.ask(request, DemandsView)
            views += page.demands
            if not page.more:
                return views
            after = views[-1].id

    def acknowledge(self, schedule: ComponentSchedule) -> None:
        self._post(requests.AckSchedule(component=schedule.component, interval=schedule.interval))

    def beat_now(self) -> None:
        """Sends the next heartbeat at once, as when readiness has changed."""
        self._beat.notify()

    async def _registered_socket(self) -> DealerSocket:
        while True:
            self.check()
            if self._socket is not None:
                return self._socket
            await self._changed.wait()

    async def _exchange(self, request: requests.Request) -> Message | None:
        """The reply, or None if the socket broke and the request can be sent again."""
        socket = await self._registered_socket()
        # At every try, since the daemon that returns after an outage may be an older one.
        check_supported(request, self.welcome)
        replies: list[Message] = []

        def take(reply: Message) -> None:
            replies.append(reply)
            self._changed.notify()

        try:
            request_id = self._send(socket, request, take)
        except ConnectionLost:
            await anyio.sleep(RETRY_S)
            return None
        try:
            while not replies and self._socket is socket:
                await self._changed.wait()
        finally:
            self._awaited.pop(request_id, None)
        if not replies and isinstance(request, requests.Measure):
            # The one request that is not idempotent: its evidence would count twice.
            self.check()
            raise Unreachable("the connection broke before the measurement was confirmed")
        return replies[0] if replies else None

    def _send(
        self,
        socket: DealerSocket,
        request: requests.Request,
        then: Callable[[Message], None] | None,
    ) -> int:
        request_id = next(self._ids)
        try:
            socket.send(encode_request(request_id, request))
        except Refusal as error:
            raise refusal(error.code, error.message) from None
        if then is not None:
            self._awaited[request_id] = then
        return request_id

    def _post(self, request: requests.Request) -> None:
        """An acknowledgement may be lost: its push then comes again."""
        if self._socket is not None:
            with suppress(ConnectionLost):
                self._send(self._socket, request, None)

    async def _keep_connected(self, dialler: Dialler) -> None:
        while self._failure is None:
            pause_s = RETRY_S
            try:
                await self._serve(await dialler.dial())
            except* ArqonError as errors:
                self._end(next(e for e in errors.exceptions if isinstance(e, ArqonError)))
            except* ConnectionLost as errors:
                lost = errors.exceptions[0]
                self._note_trouble(str(lost), True)
                if isinstance(lost, _RemovedFromNetwork):
                    pause_s = to_seconds(self.welcome.heartbeat_us)
            dialler.let_in = self.registrations > 0
            await anyio.sleep(pause_s)

    async def _serve(self, socket: DealerSocket) -> None:
        try:
            async with background() as tasks:
                tasks.start_soon(socket.raise_when_lost)
                tasks.start_soon(self._read, socket)
                await self._register(socket)
                await self._keep_beating(socket)
        finally:
            self._socket = None
            self._awaited.clear()
            self._changed.notify()
            socket.close()

    def _note_trouble(self, cause: str, certain: bool) -> None:
        """Logs each cause once in an outage, unless a timeout is about to raise it."""
        self._trouble = cause
        if certain and cause not in self._logged and (self.registrations or self._waits_for_ever):
            self._logged.add(cause)
            doing = "reconnecting" if self.registrations else f"still trying {self.endpoint}"
            log.warning("%s: %s; %s", self._registration.name, cause, doing)

    async def _register(self, socket: DealerSocket) -> None:
        self._trouble = "it took the connection but is silent, and may still be starting"
        with anyio.move_on_after(self._patience.limit_s):
            await socket.opened()
            self._send(socket, self._registration, partial(self._take_welcome, socket))
            await self._registered_socket()
        if not self.connected:
            self._patience.grow()
            self._strays_until = anyio.current_time() + STRAY_S
            raise ConnectionLost(self._trouble)
        self._patience.reset()

    async def _keep_beating(self, socket: DealerSocket) -> NoReturn:
        # Heartbeats are ordinary messages, as ZMTP's own can abort the process. Silence is counted
        # in beats, not in time, so that a pause of this process is not blamed on the daemon.
        patience = 2 * math.ceil(self.welcome.dead_after_us / self.welcome.heartbeat_us)
        silent = 0
        while silent <= patience:
            not_ready = {name: why[:256] for name, why in self._listener.not_ready().items()}
            echo_us, echo_clock_us = self._echo
            beat = requests.Heartbeat(
                clock_us=self._clock(),
                echo_us=echo_us,
                echo_clock_us=echo_clock_us,
                not_ready=not_ready,
            )
            beat = self._listener.on_beat(beat)
            self._send(socket, beat, partial(self._take_heartbeat, beat))
            self._heard = False
            await self._beat.wait(to_seconds(self.welcome.heartbeat_us))
            silent = 0 if self._heard else silent + 1
        raise ConnectionLost("the daemon, or the link to it, has fallen silent")

    async def _read(self, socket: DealerSocket) -> NoReturn:
        while True:
            message = await socket.receive()
            self._heard = True
            match message.get("type"):
                case "reply" | "error":
                    self._take_reply(message)
                case "schedule":
                    self._listener.on_schedule(decode_schedule(message))
                case "demand":
                    demand = DemandView.model_validate(message["demand"])
                    self._listener.on_demand(demand)
                    self._post(requests.AckDemand(demand=demand.id, sequence=demand.sequence))

    def _take_reply(self, reply: Message) -> None:
        if then := self._awaited.pop(reply["id"], None):
            then(reply)
        if reply.get("code") == Code.REPLACED:
            if anyio.current_time() < self._strays_until:
                raise ConnectionLost("a delayed registration has taken this session's place")
            raise refusal(reply["code"], reply["message"])
        if reply.get("code") == Code.NOT_REGISTERED:
            raise ConnectionLost("the daemon dropped the session")

    def _take_welcome(self, socket: DealerSocket, reply: Message) -> None:
        if reply.get("code") in (Code.RATE_LIMITED, Code.STORAGE_FAILED, Code.INTERNAL_ERROR):
            raise ConnectionLost(reply["message"])
        if self.registrations and reply.get("code") in _NOT_IN_NETWORK:
            raise _RemovedFromNetwork(reply["message"])
        if reply.get("code") == Code.FORBIDDEN and self._key is not None:
            raise KeyRefused(reply["message"])
        if reply["type"] == "error":
            raise refusal(reply["code"], reply["message"])
        self.welcome = Welcome.model_validate(reply["result"])
        check_supported(self._registration, self.welcome)
        self._echo = self.welcome.now_us, self._clock()
        self.registrations += 1
        self._socket = socket
        self._trouble = "the reply did not come"
        self._logged.clear()
        log.info("%s: registered at %s", self.welcome.name, self.endpoint)
        self._listener.on_welcome(self.welcome)
        self._changed.notify()

    def _take_heartbeat(self, beat: requests.Heartbeat, reply: Message) -> None:
        if reply["type"] == "reply":
            heartbeat = HeartbeatReply.model_validate(reply["result"])
            self._echo = heartbeat.now_us, self._clock()
            for component, why in heartbeat.faults.items():
                if component not in self.faults:
                    log.warning("the controller is not using %s: %r", component, why)
            self.faults = heartbeat.faults
            self._listener.on_heartbeat(heartbeat)
            self._listener.on_beat_answered(beat)
        elif reply["code"] == Code.FORBIDDEN:
            # The key was revoked, or a component has left the network. Registering shows which.
            raise ConnectionLost(reply["message"])

    def _end(self, cause: ArqonError) -> None:
        if self._failure is None:
            self._failure = cause
            self._changed.notify()
            self._listener.on_end()

    def _unreachable(self, waited_s: float) -> Unreachable:
        return Unreachable(f"no answer from {self.endpoint} in {waited_s:g} s: {self._trouble}")
