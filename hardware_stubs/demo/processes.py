"""Child processes that cannot outlive their owner."""

import contextlib
import os
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

from arqond.protocol.credentials import file_stem
from hardware_stubs.config import StubError
from hardware_stubs.demo import cleanup


class Processes:
    """Python modules, run by name, with their output in files under `directory`.

    They are in a process group of their own, so Ctrl-C reaches only their owner.
    """

    def __init__(self) -> None:
        self.directory = Path(tempfile.mkdtemp(prefix="arqon-demo-"))
        command = [sys.executable, "-I", "-S", cleanup.__file__, str(self.directory)]
        self._cleanup = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, process_group=0
        )
        self._running: dict[str, subprocess.Popen[bytes]] = {}

    def start(self, name: str, *arguments: str | Path) -> None:
        # One thread each: numpy would start one a core in every process, for nothing.
        environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1", "PYTHONUNBUFFERED": "1"}
        with self.output_of(name).open("ab") as output, self._log_of(name).open("ab") as log:
            self._running[name] = subprocess.Popen(
                [sys.executable, "-m", *arguments],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=log,
                env=environment,
                process_group=self._cleanup.pid,
            )

    def run(self, name: str, *arguments: str | Path) -> None:
        """Waits for a command that should succeed."""
        self.start(name, *arguments)
        if self._running[name].wait():
            raise StubError(self._exit_report(name))
        del self._running[name]

    def kill(self, name: str) -> None:
        process = self._running.pop(name)
        process.kill()
        process.wait()

    def pid_of(self, name: str) -> int:
        return self._running[name].pid

    def output_of(self, name: str) -> Path:
        return self.directory / f"{file_stem(name)}.out"

    def check(self) -> None:
        """Raises if a process has ended by itself."""
        for name, process in self._running.items():
            if process.poll() is not None:
                raise StubError(self._exit_report(name))

    def close(self) -> None:
        """Their state goes with the directory, so there is nothing to stop in good order."""
        for name in list(self._running):
            self.kill(name)
        self._cleanup.communicate(b".")

    def _exit_report(self, name: str) -> str:
        lines = self._log_of(name).read_text(errors="replace").splitlines()
        status = self._running[name].returncode
        return "\n".join([f"{name} ended with status {status}", *lines[-15:]])

    def _log_of(self, name: str) -> Path:
        return self.output_of(name).with_suffix(".log")


def free_ports(count: int) -> list[int]:
    with contextlib.ExitStack() as stack:
        sockets = [stack.enter_context(socket.socket()) for _ in range(count)]
        for each in sockets:
            each.bind(("127.0.0.1", 0))
        return [each.getsockname()[1] for each in sockets]
