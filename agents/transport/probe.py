"""A look at what listens at an address, over a plain connection.

libzmq reports a wrong key, a tunnel that leads nowhere and a web server all alike. But a ZeroMQ
program begins with a greeting that names its security mechanism (ZMTP 3, ZeroMQ RFC 23).
"""

import asyncio
import socket
from collections.abc import Callable
from enum import Enum

from agents.transport.endpoint import Address

SILENCE_S = 0.25

_OPENING = b"\xff\r\n\r\n\0\0\0\0\x7f\x03"
"""The start of a greeting. ZeroMQ ignores the line ends in it, and a web server answers them."""
_GREETING_BYTES = 64
_MECHANISM = slice(12, 32)


class Sight(Enum):
    """Of a host's several addresses, the one whose sight stands last here tells the most."""

    NO_ROUTE = "this computer has no route to that address, or may not use it"
    REFUSED = "nothing listens there, so the daemon is not running or has another endpoint"
    NO_ANSWER = "nothing answers, so the daemon or the link is down, or a firewall is in the way"
    WEB_SERVER = "a web server listens there, so this may be the port of the daemon's page"
    SSH_SERVER = "an SSH server listens there, not arqond"
    STRANGER = "what listens there is not arqond"
    SILENT = "the connection is accepted, but nothing comes back, as from a tunnel that hangs"
    CLOSED = "the connection is accepted and then closed, as by a tunnel whose far end is down"
    KEYLESS = "a ZeroMQ program listens there, but the handshake does not finish"
    KEYED = "a ZeroMQ program listens there, but the encrypted handshake does not finish"

    @property
    def rank(self) -> int:
        return list(Sight).index(self)


async def look_at(address: Address, meanwhile: Callable[[Sight], None]) -> Sight:
    """Waits for as long as it takes, and tells `meanwhile` of a silence."""
    loop = asyncio.get_running_loop()
    silence = loop.call_later(SILENCE_S, meanwhile, Sight.NO_ANSWER)
    try:
        with socket.socket(address.family) as line:
            line.setblocking(False)
            await loop.sock_connect(line, address.for_socket)
            silence.cancel()
            silence = loop.call_later(SILENCE_S, meanwhile, Sight.SILENT)
            await loop.sock_sendall(line, _OPENING)
            answer = b""
            while (sight := _recognise(answer)) is None:
                if not (more := await loop.sock_recv(line, 1024)):
                    return Sight.CLOSED
                answer += more
            return sight
    except (ConnectionRefusedError, FileNotFoundError):
        return Sight.REFUSED
    except ConnectionError:
        return Sight.CLOSED
    except TimeoutError:
        return Sight.NO_ANSWER
    except OSError:
        return Sight.NO_ROUTE
    finally:
        silence.cancel()


def _recognise(answer: bytes) -> Sight | None:
    """None while the answer is the mere beginning of a greeting."""
    # Python's web server answers a garbled request with a page that has no status line.
    if answer.startswith((b"HTTP/", b"<")):
        return Sight.WEB_SERVER
    if answer.startswith(b"SSH-"):
        return Sight.SSH_SERVER
    if answer[:1] not in b"\xff":
        return Sight.STRANGER
    if len(answer) < _GREETING_BYTES:
        return None
    mechanisms = {b"NULL": Sight.KEYLESS, b"CURVE": Sight.KEYED}
    return mechanisms.get(answer[_MECHANISM].rstrip(b"\0"), Sight.STRANGER)
