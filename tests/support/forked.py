"""`arqond` in a process that is forked with its modules loaded, which spares it half of its start.

A test of how the command starts, or of what it inherits, needs a real `subprocess.Popen` instead.
"""

import multiprocessing
import os
import subprocess
import sys
from contextlib import contextmanager
from types import ModuleType

_context = multiprocessing.get_context("forkserver")
_context.set_forkserver_preload(["arqond.cli.main", "arqond.daemon.run"])


class Forked:
    """What the tests use of a `Popen` with `stderr=PIPE` and `text=True`."""

    def __init__(self, *arguments):
        self.args = ["arqond", *map(str, arguments)]
        reader, writer = _context.Pipe(duplex=False)
        with reader, writer, _main_hidden():
            self._process = _context.Process(target=_run, args=(self.args, writer), daemon=True)
            self._process.start()
            self.stderr = os.fdopen(os.dup(reader.fileno()))
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def terminate(self):
        self._process.terminate()

    def kill(self):
        self._process.kill()


@contextmanager
def _main_hidden():
    """Otherwise the child would run the parent's main script again."""
    main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


def _run(arguments, stderr):
    from arqond.__main__ import main

    with stderr:
        os.dup2(stderr.fileno(), 2)
    sys.argv = arguments
    main()
