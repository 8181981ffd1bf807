"""The one ROUTER socket, and the authenticator that guards it."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import anyio
import zmq
from zmq.utils import z85

from arqond.controller.ready import Message
from arqond.daemon.keyring import Keyring
from arqond.daemon.metrics.counters import Metrics
from arqond.gateway.sessions import Identity
from arqond.model.reason import Code, Refusal
from arqond.protocol.binding import bind
from arqond.protocol.codec import MAX_MESSAGE_BYTES

MAX_FRAME_BYTES = 4 * MAX_MESSAGE_BYTES
"""Up to this a sender is told that its message is too large; beyond, ZeroMQ disconnects it."""
LINGER_MS = 200
RECEIVE_QUEUE = 256
SEND_QUEUE = 4096
LARGE_BYTES = 16_384
MAX_UNREAD_BYTES = 2**26
"""No large message is queued for a peer that has this much of them still to read."""


class Incoming(NamedTuple):
    routing_id: bytes
    frames: list[bytes]
    identity: Identity | Refusal | None


class Router:
    def __init__(self, keyring: Keyring | None, metrics: Metrics) -> None:
        self._keyring = keyring
        self._metrics = metrics
        self._context = zmq.Context()
        # Connections copy it from the bind. Set only at the close, it leaves one whose peer has
        # just gone waiting for ever (libzmq 4.3.5).
        self._context.linger = LINGER_MS
        self._socket = router = self._context.socket(zmq.ROUTER)
        router.router_mandatory = True
        router.maxmsgsize = MAX_FRAME_BYTES
        router.rcvhwm, router.sndhwm = RECEIVE_QUEUE, SEND_QUEUE
        router.backlog = 1024
        self._waiting = anyio.CancelScope()
        self._unread: defaultdict[bytes, list[tuple[zmq.MessageTracker, int]]] = defaultdict(list)
        self._handshakes = self._context.socket(zmq.REP)
        if keyring:
            self._handshakes.bind("inproc://zeromq.zap.01")
            router.curve_server = True
            router.curve_secretkey = keyring.server.secret_key.encode()
            # Without these two, any key would do whenever no authenticator answered.
            router.zap_domain = b"arqond"
            router.zap_enforce_domain = True

    def bind(self, endpoint: str) -> str:
        bind(self._socket, endpoint)
        return self._socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def close(self) -> None:
        self._context.destroy()

    async def wait(self) -> None:
        """Always yields, or a flood would starve every timer."""
        await anyio.lowlevel.checkpoint()
        while not _has_message(self._socket):
            with anyio.CancelScope() as self._waiting:
                await anyio.wait_readable(self._socket.fileno())

    def receive(self) -> Incoming | None:
        try:
            routing_id, *frames = self._socket.recv_multipart(zmq.DONTWAIT, copy=False)
        except zmq.Again:
            return None
        identity = self._identify(routing_id.bytes, frames[0]) if self._keyring else None
        return Incoming(routing_id.bytes, [frame.bytes for frame in frames[:2]], identity)

    def transmit(self, messages: Sequence[Message]) -> None:
        """Never waits. What a peer cannot take is dropped: pushes are resent, requests repeated."""
        for routing_id, frame, _ in messages:
            try:
                self._send(routing_id, frame)
            except zmq.Again:
                self._metrics.dropped.labels("not_reading").inc()
            except zmq.ZMQError as error:
                if error.errno != zmq.EHOSTUNREACH:
                    raise
                self._metrics.dropped.labels("disconnected").inc()
        # The descriptor signals edges, and a send can swallow one.
        if _has_message(self._socket):
            self._waiting.cancel()

    async def authenticate(self) -> None:
        """Answers ZeroMQ's authentication protocol (RFC 27). The user id is the public key."""
        while self._keyring:
            await anyio.lowlevel.checkpoint()
            while not _has_message(self._handshakes):
                await anyio.wait_readable(self._handshakes.fileno())
            version, request, *_, key = self._handshakes.recv_multipart()
            user = z85.encode(key)
            if user.decode() in self._keyring.identities:
                self._handshakes.send_multipart([version, request, b"200", b"", user, b""])
            else:
                self._metrics.refused_keys.inc()
                self._handshakes.send_multipart([version, request, b"400", b"", b"", b""])

    def _identify(self, routing_id: bytes, frame: zmq.Frame) -> Identity | Refusal:
        """Asked for every message, since revoking a key leaves its connections open."""
        assert self._keyring
        if not routing_id.startswith(b"\0"):
            # Another peer could take a chosen id, and with it the pushes, once it was free.
            return Refusal(Code.FORBIDDEN, "leave the socket's routing id unset")
        identity = self._keyring.identities.get(str(frame.get("User-Id")))
        return identity or Refusal(Code.FORBIDDEN, "this key has been revoked")

    def _send(self, routing_id: bytes, frame: bytes) -> None:
        if len(frame) < LARGE_BYTES:
            self._socket.send_multipart([routing_id, frame], zmq.DONTWAIT)
            return
        for each, sent in list(self._unread.items()):
            sent[:] = [(tracker, size) for tracker, size in sent if not tracker.done]
            if not sent:
                del self._unread[each]
        if sum(size for _, size in self._unread[routing_id]) > MAX_UNREAD_BYTES:
            raise zmq.Again
        message = zmq.Frame(frame, track=True, copy=False)
        tracker = self._socket.send_multipart([routing_id, message], zmq.DONTWAIT, track=True)
        assert tracker
        self._unread[routing_id].append((tracker, len(frame)))


def _has_message(receiver: "zmq.Socket[bytes]") -> bool:
    return bool(int(receiver.getsockopt(zmq.EVENTS)) & zmq.POLLIN)
