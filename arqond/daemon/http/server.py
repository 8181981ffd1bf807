"""A small read-only HTTP server, on threads of its own so that no client can hold up the loop."""

import socket
import sys
import threading
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from ipaddress import ip_address
from socketserver import TCPServer
from typing import Any
from urllib.parse import urlsplit

MAX_CLIENTS = 32
CLIENT_TIMEOUT_S = 5


@dataclass(frozen=True)
class Response:
    body: bytes
    status: HTTPStatus = HTTPStatus.OK
    content_type: str = "text/plain; charset=utf-8"
    headers: Mapping[str, str] = field(default_factory=dict)


Handler = Callable[[str], Response]
"""Takes the query as it came. It runs on a client's thread."""


class WebServer(ThreadingHTTPServer):
    def __init__(self, host: str, port: int, hosts: Collection[str] | None) -> None:
        """It answers to `hosts`, localhost and IP addresses; with None, to any name."""
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.hosts = hosts
        self.routes: Mapping[str, Handler] = {}
        self._clients = threading.BoundedSemaphore(MAX_CLIENTS)
        super().__init__((host, port), _Handler)

    @property
    def url(self) -> str:
        host, port = self.socket.getsockname()[:2]
        return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"

    def start(self, routes: Mapping[str, Handler]) -> None:
        self.routes = routes
        threading.Thread(target=self.serve_forever, args=(0.1,), daemon=True).start()

    def server_bind(self) -> None:
        # The HTTP server's own would wait for a reverse lookup of the address.
        TCPServer.server_bind(self)

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._clients.acquire(blocking=False)

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        try:
            super().process_request_thread(request, client_address)
        finally:
            self._clients.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), ConnectionError):
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: WebServer
    timeout = CLIENT_TIMEOUT_S

    def do_GET(self) -> None:
        response = self._answer()
        self.send_response(response.status)
        headers = {
            "Content-Type": response.content_type,
            "Content-Length": str(len(response.body)),
            "Cache-Control": "no-store",
            "X-Content-Type-Options": "nosniff",
            **response.headers,
        }
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(response.body)

    do_HEAD = do_GET

    def log_message(self, format: str, *args: object) -> None:
        """Scrapes are not worth a line each."""

    def _answer(self) -> Response:
        hosts = self.server.hosts
        if hosts is not None and not _is_allowed(self.headers.get("Host", "localhost"), hosts):
            # Or a web site could read this by pointing its own name at loopback.
            advice = b"ask for localhost or an IP address, or add this name to listen.http_hosts\n"
            return Response(advice, HTTPStatus.FORBIDDEN)
        path, _, query = self.path.partition("?")
        if handler := self.server.routes.get(path):
            return handler(query)
        return Response(b"not found\n", HTTPStatus.NOT_FOUND)


def _is_allowed(host_header: str, hosts: Collection[str]) -> bool:
    try:
        host = urlsplit(f"//{host_header}").hostname or ""
        return host == "localhost" or host.removesuffix(".") in hosts or bool(ip_address(host))
    except ValueError:
        return False
