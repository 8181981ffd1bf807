"""The process's open files. Each peer's connection is one, which ZeroMQ owns and never limits."""

import ctypes
import os
import resource
import socket
import struct
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress

_SO_ATTACH_FILTER, _SO_DETACH_FILTER = 26, 27
_DROP_ALL = ctypes.create_string_buffer(struct.pack("HBBI", 0x06, 0, 0, 0))
"""A packet filter of one instruction: return 0."""
_LAST_DATA_RECEIVED = slice(52, 56)
"""In Linux's `struct tcp_info`, as milliseconds ago."""


def open_files_limit() -> int:
    return resource.getrlimit(resource.RLIMIT_NOFILE)[0]


def raise_open_files_limit() -> int:
    """As far as the hard limit allows. Returns the limit that is then in force."""
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    # A sandbox may forbid the call; the limit that stays is reported if it is too low.
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
    return open_files_limit()


def open_descriptors() -> list[int]:
    try:
        return [int(each.name) for each in os.scandir("/proc/self/fd")]
    except OSError:
        # Listing them takes one too.
        return [*range(open_files_limit())]


def lowest_free(any_open: int) -> int:
    """The number that the next file would get, or the limit."""
    try:
        os.close(number := os.dup(any_open))
    except OSError:
        return open_files_limit()
    return number


def inode_of(descriptor: int) -> int:
    """Unlike its number, this does not pass to the next connection. 0 if it is closed."""
    try:
        return os.fstat(descriptor).st_ino
    except OSError:
        return 0


def sockets_at(endpoint: str, descriptors: Iterable[int]) -> Iterator[socket.socket]:
    """The endpoint's listener and connections among these, each lent until the next is asked for.

    None is duplicated: there may be no number to spare.
    """
    for descriptor in descriptors:
        try:
            borrowed = socket.socket(fileno=descriptor)
        except OSError:
            continue
        try:
            if _is_at(borrowed, endpoint):
                yield borrowed
        finally:
            borrowed.detach()


def is_listener(one: socket.socket) -> bool:
    with suppress(OSError):
        return bool(one.getsockopt(socket.SOL_SOCKET, socket.SO_ACCEPTCONN))
    return False


def silent_for_us(connection: socket.socket) -> int:
    """Since data last arrived. It is 0 for a local connection, whose peer cannot vanish."""
    with suppress(OSError):
        info = connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _LAST_DATA_RECEIVED.stop)
        return 1000 * int.from_bytes(info[_LAST_DATA_RECEIVED], sys.byteorder)
    return 0


def hang_up(connection: socket.socket) -> None:
    """ZeroMQ takes it that the peer has left, and closes the descriptor itself."""
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)


def ignore_callers(listener: socket.socket, is_ignoring: bool) -> None:
    """The callers' own TCP keeps trying meanwhile. It has no effect on a local socket."""
    option = _SO_ATTACH_FILTER if is_ignoring else _SO_DETACH_FILTER
    program = struct.pack("HP", 1, ctypes.addressof(_DROP_ALL))
    with suppress(OSError):
        listener.setsockopt(socket.SOL_SOCKET, option, program)


def _is_at(one: socket.socket, endpoint: str) -> bool:
    try:
        address = one.getsockname()
    except OSError:
        return False
    if not isinstance(address, tuple):
        return endpoint == "ipc://" + os.fsdecode(address).replace("\0", "@")
    # The HTTP server may have the same port on another address.
    hosts = address[0], f"[{address[0]}]", "0.0.0.0", "[::]"
    return endpoint in (f"tcp://{host}:{address[1]}" for host in hosts)
