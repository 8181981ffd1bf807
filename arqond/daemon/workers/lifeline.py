"""A pipe that is never written to. When the daemon's end closes, its reader is killed."""

import fcntl
import os
import signal


def kill_when_closed(read_fd: int, pid: int) -> None:
    """The kernel sends the signal, so it ends a process that is compiling, stuck or stopped."""
    fcntl.fcntl(read_fd, fcntl.F_SETOWN, pid)
    fcntl.fcntl(read_fd, fcntl.F_SETSIG, signal.SIGKILL)
    fcntl.fcntl(read_fd, fcntl.F_SETFL, os.O_ASYNC)
