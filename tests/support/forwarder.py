"""A TCP forwarder on loopback that fails as tunnels and links do, and other things that listen."""

import socket
import socketserver
import threading
from contextlib import contextmanager, suppress


@contextmanager
def listening(serve, host="127.0.0.1", port=0):
    """Calls `serve(line)` on a thread for each connection, and gives the port."""

    class Server(socketserver.ThreadingTCPServer):
        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        daemon_threads = True
        allow_reuse_address = True

        def finish_request(self, line, _):
            with suppress(OSError):
                serve(line)

    with Server((host, port), None) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()


def port_of(endpoint):
    return int(endpoint.rpartition(":")[2])


class Forwarder:
    """Like an SSH tunnel, it accepts a connection before it knows whether the far end is up."""

    def __init__(self, endpoint):
        self.far_end_up = True
        self.stalls_at = None
        """A connection stalls at the first bytes from the peer that contain these."""
        self.accepted = 0
        self.stalled = []
        """For each stalled connection, a function that delivers what was held back."""
        self.far_port = port_of(endpoint)
        self._lines = []

    @contextmanager
    def open(self, host="127.0.0.1"):
        with listening(self._serve, host) as port:
            self.endpoint = f"tcp://[{host}]:{port}" if ":" in host else f"tcp://{host}:{port}"
            try:
                yield self
            finally:
                self.cut()

    def cut(self):
        while self._lines:
            with self._lines.pop() as line, suppress(OSError):
                line.shutdown(socket.SHUT_RDWR)

    def _serve(self, near):
        self.accepted += 1
        if not self.far_end_up:
            return
        far = socket.create_connection(("127.0.0.1", self.far_port))
        self._lines += [near, far]
        stalled = threading.Event()

        def answer():
            with suppress(OSError):
                while (data := far.recv(65536)) and not stalled.is_set():
                    near.sendall(data)
                if not stalled.is_set():
                    near.shutdown(socket.SHUT_RDWR)

        threading.Thread(target=answer, daemon=True).start()
        while data := near.recv(65536):
            if self.stalls_at is not None and self.stalls_at in data:
                stalled.set()
                self.stalled.append(lambda held=data: far.sendall(held))
                # For good, and the far end does not even learn that the peer has gone.
                while near.recv(65536):
                    pass
                return
            far.sendall(data)
        far.shutdown(socket.SHUT_RDWR)
