"""A message that the daemon sends to itself, through ZeroMQ's I/O thread and the kernel.

An empty socket does not show that nothing waits: after a stall, or in a storm of handshakes, that
thread is behind too. It serves connections in the order in which they became ready, so once the
probe is back it has fetched what arrived before.
"""

import secrets

import zmq


class Probe:
    def __init__(self, context: "zmq.Context[zmq.Socket[bytes]]") -> None:
        self._receiver, self._sender = context.socket(zmq.PAIR), context.socket(zmq.PAIR)
        self._receiver.linger = self._sender.linger = 0
        # An abstract address leaves no file, and a PAIR takes no second connection.
        address = f"ipc://@arqond-{secrets.token_hex(16)}"
        self._receiver.bind(address)
        self._sender.connect(address)
        self._sent_us: int | None = None

    def exchange(self, now_us: int) -> int | None:
        """When the last one was sent, if it has come back; the next is then sent."""
        sent_us = self._sent_us
        if sent_us is not None:
            try:
                self._receiver.recv(zmq.DONTWAIT)
            except zmq.Again:
                return None
        self._sender.send(b"")
        self._sent_us = now_us
        return sent_us
