"""Every peer of a network in one thread, each on a socket of its own."""

import select
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial

import zmq

from arqond.protocol.credentials import Credentials
from benchmarks.keyed_daemon import dealer
from benchmarks.load.peer import Peer, Tally

HEARTBEAT_S = 1.0
_RECONNECT_MS = 1000
"""Real peers knock more often, but from processors of their own."""
_NAP_S = 0.01
_DONTWAIT, _EVENTS, _POLLIN = int(zmq.DONTWAIT), int(zmq.EVENTS), int(zmq.POLLIN)


class Swarm:
    """The heartbeats are spread evenly over each second. Every other peer echoes."""

    def __init__(self, endpoint: str, keys: Mapping[str, Credentials]) -> None:
        self.tally = Tally()
        self.peers: dict[str, Peer] = {}
        self._context = zmq.Context()
        self._context.set(zmq.MAX_SOCKETS, len(keys) + 16)
        self._poller = select.epoll()
        self._by_descriptor: dict[int, tuple[zmq.Socket[bytes], Peer]] = {}
        for number, (name, key) in enumerate(keys.items()):
            socket = dealer(self._context, endpoint, key, _RECONNECT_MS)
            send = partial(_send, socket)
            peer = self.peers[name] = Peer(name, key.role, send, self.tally, number % 2 == 0)
            self._by_descriptor[socket.fileno()] = socket, peer
            self._poller.register(socket.fileno(), select.EPOLLIN)
        self._in_turn = list(self._by_descriptor.values())
        self._beats = self._beats_due()

    def close(self) -> None:
        self._poller.close()
        self._context.destroy()

    def run(self, seconds: float, until: Callable[[], object] = lambda: False) -> bool:
        """Returns whether `until`, which is asked once a second, came true in time."""
        now_s = time.monotonic()
        ends_s, asks_s = now_s + seconds, now_s
        while (now_s := time.monotonic()) < ends_s:
            self._turn()
            if now_s >= asks_s:
                if until():
                    return True
                asks_s = now_s + 1
            time.sleep(_NAP_S)
        return False

    def _turn(self) -> None:
        count, due = len(self._in_turn), self._beats_due()
        for beat in range(max(self._beats, due - count), due):
            socket, peer = self._in_turn[beat % count]
            peer.beat()
            # The descriptor signals edges, and a send can swallow one.
            _drain(socket, peer)
        self._beats = due
        for descriptor, _ in self._poller.poll(0):
            _drain(*self._by_descriptor[descriptor])

    def _beats_due(self) -> int:
        return int(time.monotonic() / HEARTBEAT_S * len(self._in_turn))


def _send(socket: "zmq.Socket[bytes]", frame: bytes) -> bool:
    with suppress(zmq.Again):
        socket.send(frame, _DONTWAIT)
        return True
    return False


def _drain(socket: "zmq.Socket[bytes]", peer: Peer) -> None:
    while int(socket.get(_EVENTS)) & _POLLIN:
        peer.take(socket.recv())
