"""A connection to the plane."""

import zmq

from hardware_stubs.config import StubError
from hardware_stubs.plane.messages import AskCounts, Condition, Message, PlaneCounts, decode, encode


class PlaneSocket:
    """Never blocks, and reconnects by itself. One thread at a time may use it."""

    def __init__(self, endpoint: str) -> None:
        self._socket: zmq.SyncSocket = zmq.Context.instance().socket(zmq.DEALER)
        self._socket.set(zmq.LINGER, 0)
        # Otherwise arms would queue while the plane is away, and arrive stale.
        self._socket.set(zmq.IMMEDIATE, 1)
        try:
            self._socket.connect(endpoint)
        except zmq.ZMQError as error:
            self._socket.close()
            raise StubError(f"cannot connect to the plane: {error}") from None

    def send(self, message: Message, timeout_s: float = 0) -> bool:
        """False if the plane is not there."""
        if not self._socket.poll(round(timeout_s * 1000), zmq.POLLOUT):
            return False
        try:
            self._socket.send(encode(message), zmq.DONTWAIT)
        except zmq.Again:
            return False
        return True

    def receive(self, timeout_s: float = 0) -> Message | None:
        return decode(self._socket.recv()) if self._socket.poll(round(timeout_s * 1000)) else None

    def close(self) -> None:
        self._socket.close()


def ask(endpoint: str, request: AskCounts | Condition, timeout_s: float = 5) -> PlaneCounts:
    socket = PlaneSocket(endpoint)
    try:
        answer = socket.receive(timeout_s) if socket.send(request, timeout_s) else None
    finally:
        socket.close()
    if not isinstance(answer, PlaneCounts):
        raise StubError(f"no plane answers at {endpoint}; `arqon-stub plane` starts one")
    return answer
