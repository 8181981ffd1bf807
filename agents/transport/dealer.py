"""One DEALER socket, for the life of one connection to the daemon.

libzmq does not reconnect after every kind of failure, and says nothing when it does. So a
socket is never reused: when it breaks, its owner opens another and registers again.
"""

import asyncio
import functools
import os
import struct
from collections.abc import Awaitable
from contextlib import suppress
from typing import NoReturn, TypeVar

import anyio.lowlevel
import zmq
import zmq.asyncio

from agents.errors import BadArgument, KeyRefused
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

T = TypeVar("T")


class ConnectionLost(Exception):
    pass


class HandshakeFailed(ConnectionLost):
    """Once, this may be a daemon that was just stopping; again and again, it is the keys."""


@functools.cache
def _context(process_id: int) -> zmq.asyncio.Context:
    """One I/O thread for all of a process's sockets. A context does not survive a fork."""
    context = zmq.asyncio.Context()
    context.set(zmq.MAX_SOCKETS, 16_384)
    return context


class DealerSocket:
    def __init__(self, endpoint: str, key: Credentials | None) -> None:
        self._keyed = key is not None
        self._socket = socket = _context(os.getpid()).socket(zmq.DEALER)
        socket.linger = 0
        # Or else requests queue while the daemon is down, and all arrive stale.
        socket.immediate = 1
        # Callers wait for their replies, which bounds the queue; a failed send means no daemon.
        socket.sndhwm = 0
        socket.reconnect_ivl, socket.reconnect_ivl_max = 50, 400
        # Or after lost packets, the next try would follow the kernel's ever longer back-off.
        socket.connect_timeout = 2000
        socket.ipv6 = "[" in endpoint
        if key is not None:
            socket.curve_publickey = key.public_key.encode()
            socket.curve_secretkey = key.secret_key.encode()
            socket.curve_serverkey = key.server_key.encode()
        # The default address is made of a descriptor, which the next socket may be given too soon.
        self._monitor = socket.get_monitor_socket(_EVENTS, f"inproc://{os.urandom(8).hex()}")
        try:
            socket.connect(endpoint)
        except zmq.ZMQError:
            self.close()
            raise BadArgument(
                f"{endpoint!r} is not an endpoint such as tcp://127.0.0.1:5570"
            ) from None

    def close(self) -> None:
        # In this order, or the I/O thread can block on an event that no one will read.
        self._socket.disable_monitor()
        self._monitor.close(0)
        self._socket.close()

    async def raise_when_lost(self) -> NoReturn:
        """Raises when the socket breaks. A refused peer learns of it in no other way."""
        shaken = False
        while True:
            event, detail = struct.unpack("=HI", (await _receive(self._monitor))[0])
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                shaken = True
            elif shaken:
                raise ConnectionLost("the daemon closed the connection")
            elif event == zmq.EVENT_HANDSHAKE_FAILED_AUTH and detail == _ZAP_DENIED:
                raise KeyRefused("the daemon refuses this key: it is not enrolled, or is revoked")
            elif self._keyed:
                raise HandshakeFailed(
                    "the handshake fails: the key file was made for another daemon, "
                    "or this daemon runs without keys"
                )
            else:
                raise HandshakeFailed(
                    "the handshake fails: the daemon asks for a key file, "
                    "or what listens there is not arqond"
                )

    async def opened(self) -> None:
        poller = zmq.asyncio.Poller()
        poller.register(self._socket, zmq.POLLOUT)
        await poller.poll()

    def send(self, frame: bytes) -> None:
        try:
            _at_once(self._socket.send(frame, zmq.DONTWAIT))
        except zmq.Again:
            raise ConnectionLost("the daemon closed the connection") from None

    async def receive(self) -> Message:
        frames = await _receive(self._socket)
        with suppress(ValueError):
            if len(frames) == 1 and isinstance(message := unpack_from_daemon(frames[0]), dict):
                return message
        raise ConnectionLost("what answers there is not arqond")


async def _receive(socket: zmq.asyncio.Socket) -> list[bytes]:
    while True:
        # A ready receive never yields, and a cancelled one can lose its message.
        await anyio.lowlevel.checkpoint()
        try:
            return _at_once(socket.recv_multipart(zmq.DONTWAIT))
        except zmq.Again:
            await socket.poll()


def _at_once(operation: Awaitable[T]) -> T:
    """With DONTWAIT, pyzmq returns a future that is already done."""
    return asyncio.ensure_future(operation).result()
