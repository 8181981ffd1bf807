"""From submission to decision, over the socket of a real daemon with its store on disk.

The daemon runs the dumbbell without keys, with its store in the temporary directory. Demands of 1
to 10 pairs come one at a time, and after each acceptance a random one is terminated. For the
overload, demands are ten times the size and none is terminated.

The time is wall-clock time, from sending `submit` to receiving the pushed decision, which is on
disk by then. No schedule is being computed, unless an interval happens to end.
"""

import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

import numpy as np
import tomli_w
import zmq

from arqond.files.network import format_network
from arqond.model.demand import Status
from arqond.model.network import Network
from arqond.model.time import SECOND_US, to_seconds
from arqond.protocol.codec import Message, encode_request, unpack_from_daemon
from arqond.protocol.requests import AckDemand, Register, Request, Submit, Terminate, Terms
from benchmarks.inputs import INTERVAL_US, dumbbell
from benchmarks.report import Row, duration

_ACTIVE = 1000
_SAMPLES = 1000
_PATIENCE_MS = 120_000


class _Peers:
    """A connection for every peer of the network."""

    def __init__(self, context: "zmq.Context[zmq.Socket[bytes]]", endpoint: str) -> None:
        self._context, self._endpoint = context, endpoint
        self._sockets: dict[str, zmq.Socket[bytes]] = {}
        self._poller, self._ids, self._random = zmq.Poller(), count(), Random(1)
        self._end_nodes: list[str] = []
        self.active: list[tuple[str, int]] = []

    def register(self, network: Network) -> None:
        self._end_nodes = list(network.end_nodes)
        for name in dict.fromkeys(map(network.peer_of, network.components())):
            dealer = self._sockets[name] = self._context.socket(zmq.DEALER)
            dealer.connect(self._endpoint)
            self._poller.register(dealer, zmq.POLLIN)
            is_end_node = name in network.end_nodes
            self._call(name, Register(name=name, role="end_node" if is_end_node else "component"))

    def submit(self, size: int) -> tuple[float, bool]:
        """The seconds until a random demand's decision, and whether it was accepted."""
        random = self._random
        source, destination = random.sample(self._end_nodes, 2)
        intervals, key = random.randint(8, 30), f"demand-{next(self._ids)}"
        terms = Terms(
            destination=destination,
            pairs=random.choice([1, 1, 2, 2, 6, 10]),
            window_us=100_000,
            min_fidelity=0.8,
            minsep_us=random.randint(0, SECOND_US // size),
            instances=size * intervals * random.randint(10, 200),
            expiry_us=time.time_ns() // 1000 + (intervals + 4) * INTERVAL_US,
            session=key,
        )
        began = time.perf_counter()
        self._send(source, Submit(key=key, demand=terms))
        for message in self._receive():
            demand = message.get("demand") or message.get("result", {})
            if demand.get("session") == key and Status(demand["status"]).decided:
                break
        seconds = time.perf_counter() - began
        if demand["status"] == Status.FAILED:
            raise RuntimeError(f"a demand failed registration: {demand['reason']}")
        if accepted := demand["status"] == Status.ACCEPTED:
            self.active.append((source, demand["id"]))
        return seconds, accepted

    def terminate_one(self) -> None:
        source, demand = self.active.pop(self._random.randrange(len(self.active)))
        self._call(source, Terminate(demand=demand))

    def _call(self, name: str, request: Request) -> None:
        request_id = self._send(name, request)
        next(message for message in self._receive() if message.get("id") == request_id)

    def _send(self, name: str, request: Request) -> int:
        request_id = next(self._ids)
        self._sockets[name].send(encode_request(request_id, request))
        return request_id

    def _receive(self) -> Iterator[Message]:
        while ready := self._poller.poll(_PATIENCE_MS):
            for dealer, _ in ready:
                message = unpack_from_daemon(dealer.recv())
                if message["type"] == "error":
                    raise RuntimeError(f"the daemon refused a request: {message['message']}")
                if message["type"] == "demand":
                    demand = message["demand"]
                    ack = AckDemand(demand=demand["id"], sequence=demand["sequence"])
                    dealer.send(encode_request(next(self._ids), ack))
                yield message
        raise TimeoutError("the daemon does not answer")


def over_socket() -> Iterator[Row]:
    network = dumbbell()
    with _daemon(network) as peers:
        peers.register(network)
        while len(peers.active) < _ACTIVE:
            if not peers.submit(size=1)[1]:
                raise RuntimeError(f"the network is full at {len(peers.active)} tasks")
        steady = []
        for _ in range(_SAMPLES):
            steady.append(peers.submit(size=1))
            if len(peers.active) > _ACTIVE:
                peers.terminate_one()
        median_s, tail_s = _percentiles(steady)
        yield Row(
            "`packed`, submit to decision over the socket, 1,000 active tasks",
            _summary(steady),
            "10 ms; 100 ms",
            median_s <= 0.010 and tail_s <= 0.100,
        )
        crowded = [peers.submit(size=10) for _ in range(_SAMPLES // 2)]
        yield Row("then overloaded, so with repacks and counter-offers", _summary(crowded))


def _percentiles(decisions: list[tuple[float, bool]]) -> list[float]:
    return [float(np.percentile([seconds for seconds, _ in decisions], q)) for q in (50, 99)]


def _summary(decisions: list[tuple[float, bool]]) -> str:
    median, tail = map(duration, _percentiles(decisions))
    accepted = sum(accepted for _, accepted in decisions)
    return f"median {median}, 99th percentile {tail}; {accepted:,} of {len(decisions):,} accepted"


@contextmanager
def _daemon(network: Network) -> Iterator[_Peers]:
    with socket.socket() as one, socket.socket() as other:
        one.bind(("127.0.0.1", 0))
        other.bind(("127.0.0.1", 0))
        endpoint = f"tcp://127.0.0.1:{one.getsockname()[1]}"
        http = f"127.0.0.1:{other.getsockname()[1]}"
    config = {
        "network": "network.toml",
        "state_dir": "state",
        "listen": {"endpoint": endpoint, "http": http},
        "scheduling": {"interval_s": to_seconds(INTERVAL_US), "policy": "packed"},
        # These peers send no heartbeats.
        "health": {"dead_after_s": 3600},
        "log": {"level": "error"},
    }
    with TemporaryDirectory() as directory:
        Path(directory, "network.toml").write_text(format_network(network))
        file = Path(directory, "arqond.toml")
        file.write_text(tomli_w.dumps(config))
        with subprocess.Popen([sys.executable, "-m", "arqond", "run", "--config", file]) as daemon:
            context = zmq.Context()
            context.linger = 0
            try:
                yield _Peers(context, endpoint)
            finally:
                context.destroy()
                daemon.terminate()
