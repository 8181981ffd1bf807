"""The one ROUTER socket, and the authenticator that guards it."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress

import anyio
import zmq
import zmq.backend
from zmq.utils import z85

from arqond.controller.ready import Message
from arqond.daemon.metrics.counters import Metrics
from arqond.daemon.peers.keyring import Keyring
from arqond.daemon.peers.probe import Probe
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
CALLERS_WAITING = 65_535
"""After a restart every peer calls at once. The kernel lowers this to `net.core.somaxconn`."""
HANDSHAKES_AT_ONCE = 128
KEEPALIVE_S, KEEPALIVE_PROBES = 15, 4
# pyzmq's enumerations cost as much as the calls that take them.
_DONTWAIT, _MORE = int(zmq.DONTWAIT), int(zmq.DONTWAIT | zmq.SNDMORE)
_EVENTS, _POLLIN = int(zmq.EVENTS), int(zmq.POLLIN)
_send_frame = zmq.backend.Socket.send
"""Without the wrapper, which is for kinds of socket that this is not."""


Incoming = tuple[bytes, list[bytes], Identity | Refusal | None, zmq.Frame]
"""The routing id, the frames, whose key they came with, and the first frame as ZeroMQ has it."""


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
        router.backlog = CALLERS_WAITING
        # For operators, who may be silent for as long as they like.
        router.tcp_keepalive, router.tcp_keepalive_cnt = 1, KEEPALIVE_PROBES
        router.tcp_keepalive_idle = router.tcp_keepalive_intvl = KEEPALIVE_S
        self.probe = Probe(self._context)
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
        return self.endpoint

    @property
    def endpoint(self) -> str:
        return self._socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def close(self) -> None:
        self._context.destroy()

    async def wait(self, timeout_s: float) -> None:
        """Until a message may have come. It always yields."""
        if _has_message(self._socket):
            await anyio.lowlevel.checkpoint()
            return
        with anyio.move_on_after(timeout_s) as self._waiting:
            await anyio.wait_readable(self._socket.fileno())

    def receive(self, most: int) -> list[Incoming]:
        """Fewer than `most` means that the socket was emptied."""
        batch: list[Incoming] = []
        recv, keyring = self._socket.recv, self._keyring
        with suppress(zmq.Again):
            for _ in range(most):
                routing_id = recv(_DONTWAIT)
                first = last = recv(_DONTWAIT, False)
                frames = [first.bytes]
                while last.more:
                    # That there is a second is enough to refuse the message.
                    last, frames[1:] = recv(_DONTWAIT, False), [b""]
                identity = _identify(keyring, routing_id, first) if keyring else None
                batch.append((routing_id, frames, identity, first))
        return batch

    @staticmethod
    def descriptor_of(frame: zmq.Frame) -> int:
        """Of the connection on which it came."""
        return int(frame.get(zmq.SRCFD))

    def transmit(self, messages: Sequence[Message]) -> None:
        """Never waits. What a peer cannot take is dropped: pushes are resent, requests repeated."""
        for routing_id, frame, _ in messages:
            try:
                if len(frame) < LARGE_BYTES:
                    _send_frame(self._socket, routing_id, _MORE)
                    _send_frame(self._socket, frame, _DONTWAIT)
                else:
                    self._send_large(routing_id, frame)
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
            # After a restart thousands wait, and the loop's turns are few.
            for _ in range(HANDSHAKES_AT_ONCE):
                if not _has_message(self._handshakes):
                    break
                self._answer_handshake(self._keyring)

    def _answer_handshake(self, keyring: Keyring) -> None:
        version, request, *_, key = self._handshakes.recv_multipart()
        user = z85.encode(key)
        if user.decode() in keyring.identities:
            self._handshakes.send_multipart([version, request, b"200", b"", user, b""])
        else:
            self._metrics.refused_keys.inc()
            self._handshakes.send_multipart([version, request, b"400", b"", b"", b""])

    def _send_large(self, routing_id: bytes, frame: bytes) -> None:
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


def _identify(keyring: Keyring, routing_id: bytes, frame: zmq.Frame) -> Identity | Refusal:
    """Asked for every message, since revoking a key leaves its connections open."""
    if routing_id[0]:
        # Another peer could take a chosen id, and with it the pushes, once it was free.
        return Refusal(Code.FORBIDDEN, "leave the socket's routing id unset")
    identity = keyring.identities.get(str(frame.get(b"User-Id")))
    return identity or Refusal(Code.FORBIDDEN, "this key has been revoked")


def _has_message(receiver: "zmq.Socket[bytes]") -> bool:
    return bool(int(receiver.get(_EVENTS)) & _POLLIN)
