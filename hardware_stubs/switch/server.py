"""The mock switch on a TCP port of this machine."""

import socket
import socketserver
import sys
from contextlib import suppress
from functools import partial

from hardware_stubs.config import StubError
from hardware_stubs.switch.device import UPSET, MockSwitch, Upset

HOST = "127.0.0.1"
TICK_S = 0.05
UPSET_TIMEOUT_S = 5.0


class SwitchServer(socketserver.ThreadingTCPServer):
    daemon_threads = True
    # On Windows it would let two servers share a port.
    allow_reuse_address = sys.platform != "win32"
    timeout = TICK_S

    def __init__(self, switch: MockSwitch, port: int) -> None:
        self._switch = switch
        try:
            super().__init__((HOST, port), socketserver.BaseRequestHandler)
        except OSError as error:
            raise StubError(f"the mock switch cannot listen on port {port}: {error}") from None

    @property
    def port(self) -> int:
        return int(self.server_address[1])

    def service_actions(self) -> None:
        self._switch.tick()

    def finish_request(self, request: object, client_address: object) -> None:
        assert isinstance(request, socket.socket)
        # A driver that has given up may have closed the line.
        with suppress(OSError):
            request.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._switch.serve(partial(request.recv, 4096), request.sendall)


def address_of(port: int) -> str:
    return f"TCPIP::{HOST}::{port}::SOCKET"


def send_upset(port: int, how: Upset) -> None:
    line = f"{UPSET}{how}".encode()
    try:
        with socket.create_connection((HOST, port), UPSET_TIMEOUT_S) as mock:
            # Each dialect finds its own line end in this.
            mock.sendall(line + b"\r\n")
            echo = mock.recv(4096)
    except OSError as error:
        raise StubError(f"no mock switch answers on port {port}: {error}") from None
    if echo.strip() != line:
        raise StubError(f"what listens on port {port} is not a mock switch")
