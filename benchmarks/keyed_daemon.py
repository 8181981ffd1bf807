"""A real daemon with keys, and peers that register and acknowledge but send no heartbeats."""

import re
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import tomli_w
import zmq

from arqond.files.keys import KeysDirectory
from arqond.files.network import format_network
from arqond.model.features import STREAM
from arqond.model.network import Network
from arqond.protocol.codec import Message, encode_request, unpack_from_daemon
from arqond.protocol.credentials import Credentials
from arqond.protocol.requests import AckDemand, AckSchedule, Register, Request, Role
from hardware_stubs.demo.processes import free_ports

OPERATOR = "operator"
_PATIENCE_MS = 120_000


class KeyedDaemon:
    """Its files are made once, and it can be run any number of times."""

    def __init__(self, home: Path, network: Network, scheduling: Mapping[str, object]) -> None:
        home.mkdir(exist_ok=True)
        self.state_dir, self._config = home / "state", home / "arqond.toml"
        tables = {
            "scheduling": scheduling,
            "health": {"dead_after_s": 3600},
            "log": {"level": "error"},
        }
        self._endpoint = configure(home, network, tables)
        self.keys = enrol(network, home)
        self._ids = count(1)

    @contextmanager
    def running(self) -> Iterator[None]:
        """From when it has answered the operator."""
        command = [sys.executable, "-m", "arqond", "run", "--config", str(self._config)]
        self._sockets: dict[str, zmq.Socket[bytes]] = {}
        self._context, self._poller = zmq.Context(), zmq.Poller()
        with subprocess.Popen(command) as self._process:
            try:
                self.register(OPERATOR)
                yield
            finally:
                self._process.terminate()
                self._context.destroy(linger=0)

    def counter(self, file: str, name: str) -> int:
        """From one of its files in /proc."""
        text = Path(f"/proc/{self._process.pid}/{file}").read_text()
        return int(re.findall(rf"^{name}:\s*(\d+)", text, re.M)[0])

    def register(self, name: str) -> None:
        key = self.keys[name]
        self._sockets[name] = socket = dealer(self._context, self._endpoint, key, reconnect_ms=10)
        self._poller.register(socket, zmq.POLLIN)
        self.call(name, Register(name=name, role=key.role, features=(STREAM,)))

    def call(self, name: str, request: Request) -> Message:
        self._sockets[name].send(encode_request(request_id := next(self._ids), request))
        result: Message = next(m for m in self.receive() if m.get("id") == request_id)["result"]
        return result

    def receive(self) -> Iterator[Message]:
        while ready := self._poller.poll(_PATIENCE_MS):
            for socket, _ in ready:
                message = unpack_from_daemon(socket.recv())
                if message["type"] == "error":
                    raise RuntimeError(f"the daemon refused a request: {message['message']}")
                if acknowledgement := _acknowledgement(message):
                    socket.send(encode_request(0, acknowledgement))
                yield message
        raise TimeoutError("the daemon does not answer")


def configure(home: Path, network: Network, tables: Mapping[str, object]) -> str:
    """Writes `arqond.toml`, with free ports, and the network file. Returns the endpoint."""
    port, http_port = free_ports(2)
    endpoint = f"tcp://127.0.0.1:{port}"
    listen = {"endpoint": endpoint, "http": f"127.0.0.1:{http_port}", "keys_dir": "keys"}
    config = {"network": "network.toml", "state_dir": "state", "listen": listen, **tables}
    (home / "arqond.toml").write_text(tomli_w.dumps(config))
    # Release 0.1.0 lacks this key, and has its value as the default.
    text = format_network(network).replace('path_model = "buffered"', "")
    (home / "network.toml").write_text(text)
    return endpoint


def enrol(network: Network, directory: Path) -> dict[str, Credentials]:
    roles: dict[str, Role] = {OPERATOR: "operator"}
    for name in network.components():
        roles[network.peer_of(name)] = "end_node" if name in network.end_nodes else "component"
    keys, handed_out = KeysDirectory(directory / "keys"), directory / "handed-out.key"
    credentials = {}
    for name, role in roles.items():
        keys.add(name, role, handed_out)
        credentials[name] = Credentials.read(handed_out)
    return credentials


def dealer(
    context: "zmq.Context[zmq.Socket[bytes]]", endpoint: str, key: Credentials, reconnect_ms: int
) -> "zmq.Socket[bytes]":
    """A send waits, or fails, while it is not connected."""
    socket = context.socket(zmq.DEALER)
    socket.linger, socket.immediate, socket.reconnect_ivl = 0, 1, reconnect_ms
    socket.sndtimeo = _PATIENCE_MS
    socket.curve_publickey = key.public_key.encode()
    socket.curve_secretkey = key.secret_key.encode()
    socket.curve_serverkey = key.server_key.encode()
    socket.connect(endpoint)
    return socket


def _acknowledgement(message: Message) -> Request | None:
    if message["type"] == "schedule":
        return AckSchedule(component=message["component"], interval=message["interval"])
    if message["type"] == "demand":
        return AckDemand(demand=message["demand"]["id"], sequence=message["demand"]["sequence"])
    return None
