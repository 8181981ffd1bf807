"""Binds a ZeroMQ socket, which by itself would delete whatever has an `ipc://` path."""

import errno
import os
import socket
from pathlib import Path

import zmq

LASTING_ERRNOS = (
    *(errno.EACCES, errno.EPERM, errno.EROFS, errno.EINVAL, errno.EAFNOSUPPORT),
    *(errno.ENOENT, errno.EEXIST, errno.ENOTDIR, errno.EISDIR, errno.ENAMETOOLONG, errno.ELOOP),
)
"""A permission, an address or a path is wrong, and trying again does not mend that."""


def bind(listener: "zmq.Socket[bytes]", endpoint: str) -> None:
    """Only the socket file of a process that has ended makes way. Raises the system's error."""
    if endpoint.startswith("ipc://") and (path := Path(endpoint.removeprefix("ipc://"))).exists():
        if not path.is_socket():
            raise OSError(errno.EEXIST, "a file that is not a socket has this path")
        with socket.socket(socket.AF_UNIX, socket.SOCK_STREAM) as probe:
            probe.setblocking(False)
            number = probe.connect_ex(str(path))
        if number != errno.ECONNREFUSED:
            number = errno.EACCES if number == errno.EACCES else errno.EADDRINUSE
            raise OSError(number, os.strerror(number))
    listener.ipv6 = "[" in endpoint
    listener.bind(endpoint)
