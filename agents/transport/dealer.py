"""One DEALER socket, for the life of one connection to the daemon.

libzmq does not reconnect after every kind of failure, and says nothing when it does. So a
socket is never reused: when it breaks, its owner opens another and registers again.
"""

import functools
import os
import socket
import struct
from contextlib import suppress
from typing import NoReturn

import zmq

from agents.errors import Closed, KeyRefused
from agents.transport.endpoint import Address, not_an_endpoint
from agents.transport.watched import WatchedSocket
from arqond.protocol.codec import Message, unpack_from_daemon
from arqond.protocol.credentials import Credentials

_EVENTS = (
    zmq.EVENT_DISCONNECTED
    | zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)
_ZAP_DENIED = 400
_CLOSED = "the connection was closed at the other end"


class ConnectionLost(Exception):
    pass


class HandshakeFailed(Exception):
    """Something took the connection and gave it up. libzmq cannot tell what, or why."""


@functools.cache
def _context(process_id: int) -> zmq.Context[zmq.Socket[bytes]]:
    """One I/O thread for all of a process's sockets. A context does not survive a fork."""
    context = zmq.Context()
    context.set(zmq.MAX_SOCKETS, min(16_384, int(context.get(zmq.SOCKET_LIMIT))))
    return context


class DealerSocket:
    def __init__(self, address: Address, key: Credentials | None) -> None:
        self._process_id = os.getpid()
        self._dealer = dealer = _context(self._process_id).socket(zmq.DEALER)
        dealer.linger = 0
        # Or else requests queue while the daemon is down, and all arrive stale.
        dealer.immediate = 1
        # Callers wait for their replies, which bounds the queue; a failed send means no daemon.
        dealer.sndhwm = 0
        dealer.reconnect_ivl, dealer.reconnect_ivl_max = 50, 400
        # Or after lost packets, the next try would follow the kernel's ever longer back-off.
        dealer.connect_timeout = 2000
        # The owner limits the handshake, and must not take that for a refusal.
        dealer.handshake_ivl = 0
        dealer.ipv6 = address.family == socket.AF_INET6
        if key is not None:
            dealer.curve_publickey = key.public_key.encode()
            dealer.curve_secretkey = key.secret_key.encode()
            dealer.curve_serverkey = key.server_key.encode()
        # The default address is made of a descriptor, which the next socket may be given too soon.
        monitor = dealer.get_monitor_socket(_EVENTS, f"inproc://{os.urandom(8).hex()}")
        self._socket, self._monitor = WatchedSocket(dealer), WatchedSocket(monitor)
        try:
            dealer.connect(address.for_zmq)
        except zmq.ZMQError as error:
            self.close()
            raise not_an_endpoint(address.for_zmq, error.strerror) from None

    def close(self) -> None:
        # A forked child shares its descriptors with the parent, and even the loop's list of them.
        if os.getpid() == self._process_id:
            # In this order, or the I/O thread can block on an event that no one will read.
            self._dealer.disable_monitor()
            self._monitor.close()
            self._socket.close()

    async def shake_hands(self) -> None:
        """Waits while nothing listens. A refused peer learns of it in no other way."""
        event, detail = struct.unpack("=HI", (await self._monitor.receive())[0])
        if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH and detail == _ZAP_DENIED:
            raise KeyRefused("the daemon refuses this key: it is not enrolled, or is revoked")
        if event != zmq.EVENT_HANDSHAKE_SUCCEEDED:
            raise HandshakeFailed

    async def raise_when_lost(self) -> NoReturn:
        """For after the handshake, when any event means that the socket has broken."""
        await self._monitor.receive()
        raise ConnectionLost(_CLOSED)

    async def opened(self) -> None:
        await self._socket.writable()

    def send(self, frame: bytes) -> None:
        if os.getpid() != self._process_id:
            raise Closed(
                "this connection belongs to the parent process; connect again after a fork"
            )
        try:
            self._socket.send(frame)
        except zmq.Again:
            raise ConnectionLost(_CLOSED) from None

    async def receive(self) -> Message:
        frames = await self._socket.receive()
        with suppress(ValueError):
            if len(frames) == 1 and isinstance(message := unpack_from_daemon(frames[0]), dict):
                return message
        raise ConnectionLost("what answers there is not arqond")
