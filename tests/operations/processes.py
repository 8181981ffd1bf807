"""The daemon's processes, as /proc shows them, and a daemon that is watched as it starts."""

import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from threading import Thread

from tests.support.daemon import _collect, wait_for

HOLD_THE_FORK_SERVER = """
import os, sys, time
if "arqond.daemon.workers.fork_server" in sys.orig_argv:
    while not os.path.exists(__file__ + ".released"):
        time.sleep(0.02)
"""
"""It stands for a long compilation, which `release` ends."""


def state(pid):
    """`T` if it is stopped, and `Z` if it has ended."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0]
    except (FileNotFoundError, ProcessLookupError):
        return "Z"


def children(pid):
    return [int(each) for each in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]


def fork_server(daemon):
    return wait_for(lambda: children(daemon.process.pid))[0]


def has_lifeline(fork_server):
    flags = Path(f"/proc/{fork_server}/fdinfo/0").read_text().split("flags:")[1].split()[0]
    return int(flags, 8) & os.O_ASYNC


def hold(daemon):
    (daemon.directory / "site/sitecustomize.py.released").unlink()


def release(daemon):
    (daemon.directory / "site/sitecustomize.py.released").touch()


@contextmanager
def starting(daemon, first="", **options):
    """Does not wait until it is ready. Each of its Python processes runs the code `first`."""
    site = daemon.directory / "site"
    site.mkdir(exist_ok=True)
    (site / "sitecustomize.py").write_text(first)
    env = dict(daemon.env or os.environ)
    env["PYTHONPATH"] = os.pathsep.join(filter(None, [str(site), env.get("PYTHONPATH")]))
    command = [sys.executable, "-P", "-m", "arqond", "run", "--config", daemon.config]
    daemon.logs = []
    daemon.process = subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, env=env, **options
    )
    Thread(target=_collect, args=(daemon.process.stderr, daemon.logs), daemon=True).start()
    try:
        yield daemon.process
    finally:
        daemon.kill()
        print(*daemon.logs, sep="\n")


def await_log(daemon, event):
    return wait_for(lambda: daemon.logged(event), 150)


def await_increase(daemon, series):
    before = daemon.metric(series)
    wait_for(lambda: daemon.metric(series) > before)
