"""The plane's process: a socket and a clock around `Fibres`."""

import contextlib
import logging
from collections.abc import Callable

import zmq

from agents.units import wall_clock_us
from arqond.model.network import Network
from arqond.protocol.binding import bind
from hardware_stubs.config import Config, StubError
from hardware_stubs.network_file import components_of, traits_of
from hardware_stubs.plane.fibres import Fibres, Settled
from hardware_stubs.plane.messages import (
    Arm,
    AskCounts,
    Condition,
    Hello,
    Heralds,
    Message,
    Outcomes,
    decode,
    encode,
)

TICK_MS = 20
MAX_FRAME_BYTES = 16 * 2**20
MAX_MESSAGES_PER_TICK = 10_000

log = logging.getLogger("arqon")


class Plane:
    def __init__(self, config: Config, network: Network) -> None:
        external = {
            component: traits_of(network, component)
            for peer in config.external
            for component in components_of(network, peer)
        }
        rng = config.rng_of("the plane")
        self._fibres = Fibres(
            rng, external, network.path_entries, network.channels, network.path_model
        )
        self._conditions = {name: Condition(component=name) for name in network.components()}
        self._addresses: dict[str, bytes] = {}
        self._wants_outcomes: dict[str, bool] = {}
        self._socket: zmq.SyncSocket = zmq.Context.instance().socket(zmq.ROUTER)
        self._socket.set(zmq.LINGER, 0)
        self._socket.set(zmq.MAXMSGSIZE, MAX_FRAME_BYTES)
        try:
            bind(self._socket, config.plane)
        except (zmq.ZMQError, OSError) as error:
            raise StubError(f"the plane cannot listen: {error}") from None

    def run(self, is_stopped: Callable[[], bool]) -> None:
        while not is_stopped():
            self._socket.poll(TICK_MS)
            # Read first: whatever was armed before this moment is in the queue by now.
            moment_us = wall_clock_us()
            self._receive()
            for node, settled in self._fibres.settle(moment_us).items():
                self._tell(node, self._news(node, settled))

    def _news(self, node: str, settled: list[Settled]) -> Message:
        if not self._wants_outcomes.get(node):
            return Heralds(outcomes=tuple(each.herald for each in settled))
        outcomes = tuple(each.outcome for each in settled if each.outcome)
        return Outcomes(outcomes=outcomes, through_us=self._fibres.settled_us)

    def _receive(self) -> None:
        with contextlib.suppress(zmq.Again):
            for _ in range(MAX_MESSAGES_PER_TICK):
                address, *_, frame = self._socket.recv_multipart(zmq.DONTWAIT)
                try:
                    message = decode(frame)
                except ValueError:
                    log.warning("the plane dropped an unreadable message of %d bytes", len(frame))
                else:
                    self._handle(address, message)

    def _handle(self, address: bytes, message: Message) -> None:
        match message:
            case Arm():
                self._fibres.arm(message)
            case Hello(component=name) if name in self._conditions:
                self._addresses[name] = address
                self._wants_outcomes[name] = message.wants_outcomes
                self._tell(name, self._conditions[name])
                if message.wants_outcomes:
                    self._tell(name, self._news(name, []))
            case Condition(component=name) if name in self._conditions:
                self._conditions[name] = message
                self._tell(name, message)
                self._send(address, self._fibres.counts)
            case AskCounts():
                self._send(address, self._fibres.counts)

    def _tell(self, component: str, message: Message) -> None:
        if address := self._addresses.get(component):
            self._send(address, message)

    def _send(self, address: bytes, message: Message) -> None:
        """A ROUTER drops what it cannot deliver, as a fibre would with no one at its end."""
        self._socket.send_multipart([address, encode(message)])
