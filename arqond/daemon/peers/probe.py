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

    def send(self, now_us: int) -> None:
        """Unless one is still on its way."""
        if self._sent_us is None:
            self._sender.send(b"")
            self._sent_us = now_us

    def collect(self) -> int | None:
        """When it was sent, if it has come back."""
        if self._sent_us is None:
            return None
        try:
            self._receiver.recv(zmq.DONTWAIT)
        except zmq.Again:
            return None
        sent_us, self._sent_us = self._sent_us, None
        return sent_us
