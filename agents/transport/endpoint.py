"""An endpoint as people write it, and the addresses that it stands for."""

import asyncio
import ipaddress
import re
import socket
import threading
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from agents.errors import BadArgument
from arqond.wording import quoted

DEFAULT_PORT = 5570

# ZeroMQ lets a local address to send from stand before a semicolon.
_TCP = re.compile(r"tcp://(?P<source>[^;]+;)?(?P<host>[\w.-]+|\[[\w:.%-]+\]):(?P<port>[0-9]{1,5})")
_MISTAKES = {
    r"\s": "it has a space",
    r"^(?!.*://)": "it must begin with tcp://",
    r"^https?://": "it must begin with tcp://, and have the daemon's port, not that of its page",
    r"^(?!tcp://|ipc://)": "it must begin with tcp:// or ipc://",
    r"^ipc://": "it has no path",
    r"^tcp://\*": "* is only for the daemon to listen on; give the name or address of its host",
    r"^tcp://[^\[]*:.*:": "an IPv6 address must stand in brackets, as in tcp://[::1]:5570",
    r"^tcp://(:|$)": "it has no host",
    r"^tcp://([^:]*|\[.*\]):?$": f"it has no port; the daemon's usual one is {DEFAULT_PORT}",
    r":[0-9]+/": "nothing may follow the port",
    r":[0-9]+$": "its host is neither a name nor an address",
}
_BAD_PORT = "its port must be a number from 1 to 65535"
_NO_SUCH_NAME = (socket.EAI_NONAME, getattr(socket, "EAI_NODATA", socket.EAI_NONAME))


class UnknownHost(Exception):
    pass


@dataclass(frozen=True)
class Address:
    """One place at which the daemon may listen. It holds no name that needs a lookup."""

    for_zmq: str
    family: int
    for_socket: str | tuple[Any, ...]


@dataclass(frozen=True)
class IpcEndpoint:
    address: Address

    async def addresses(self) -> list[Address]:
        return [self.address]


@dataclass(frozen=True)
class TcpEndpoint:
    host: str
    port: int
    source: str = ""

    async def addresses(self) -> list[Address]:
        """Those of IPv4 come first, as the daemon listens there by default.

        libzmq would look a name up on the I/O thread that all connections share, take one
        address of one family, and say nothing of a failure.
        """
        if _is_numeric(self.host):
            return self._look_up()
        found: Future[list[Address]] = Future()

        def look_up() -> None:
            if found.set_running_or_notify_cancel():
                try:
                    found.set_result(self._look_up())
                except UnknownHost as error:
                    found.set_exception(error)

        # The exit would wait for a thread of the loop's, and a lookup can take half a minute.
        threading.Thread(target=look_up, name="arqon lookup", daemon=True).start()
        return await asyncio.wrap_future(found)

    def _look_up(self) -> list[Address]:
        try:
            found = socket.getaddrinfo(self.host, self.port, type=socket.SOCK_STREAM)
        except OSError as error:
            if error.errno in _NO_SUCH_NAME:
                raise UnknownHost(f"the host name {self.host!r} is unknown") from None
            raise UnknownHost(
                f"the host name {self.host!r} could not be looked up ({error.strerror})"
            ) from None
        addresses = dict.fromkeys(self._address(family, place) for family, *_, place in found)
        return sorted(addresses, key=lambda address: address.family != socket.AF_INET)

    def _address(self, family: int, place: tuple[Any, ...]) -> Address:
        host = place[0]
        if family == socket.AF_INET6:
            host = f"[{host}%{place[3]}]" if place[3] else f"[{host}]"
        return Address(f"tcp://{self.source}{host}:{self.port}", family, place)


def parse_endpoint(text: str) -> TcpEndpoint | IpcEndpoint:
    if not isinstance(text, str):
        raise not_an_endpoint(str(text), "it must be text")
    if text.startswith("ipc://") and (path := text.removeprefix("ipc://")):
        if (family := getattr(socket, "AF_UNIX", None)) is None:
            raise not_an_endpoint(text, "this system has no ipc:// sockets")
        return IpcEndpoint(Address(text, family, re.sub("^@", "\0", path)))
    if (parts := _TCP.fullmatch(text)) and _is_host(parts["host"]):
        if not 0 < (port := int(parts["port"])) < 2**16:
            raise not_an_endpoint(text, _BAD_PORT)
        return TcpEndpoint(parts["host"].strip("[]"), port, parts["source"] or "")
    causes = (cause for pattern, cause in _MISTAKES.items() if re.search(pattern, text))
    raise not_an_endpoint(text, next(causes, _BAD_PORT))


def not_an_endpoint(text: str, cause: str) -> BadArgument:
    example = f"tcp://127.0.0.1:{DEFAULT_PORT}"
    return BadArgument(f"{quoted(text)} is not an endpoint such as {example}: {cause}")


def _is_host(host: str) -> bool:
    # A lookup encodes a name in this way, which fails if a part of it is empty or too long.
    with suppress(UnicodeError):
        return bool(host.strip("[]").encode("idna"))
    return False


def _is_numeric(host: str) -> bool:
    with suppress(ValueError):
        return bool(ipaddress.ip_address(host))
    return False
