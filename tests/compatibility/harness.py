"""The recorded releases, and how to run either one's code or today's.

These tests hold today's code to docs/compatibility.md. They compare its imports, commands, outputs
and metrics with a release's recordings, replay each side of a recorded conversation, open the
release's state, and run its processes with today's. `record.py` says how to pin a release.

Tests that run a release's own code need its commit in git. Without it they are skipped, or with
`CI=true` they fail, unless the clone is shallow. A `sitecustomize` module ties each process to one
source tree. For the replays and the state it also sets the clock to 1 January 2030, so that the
recordings hold on any date.
"""

import json
import os
import subprocess
import sys
import tarfile
import time
import tomllib
from contextlib import chdir, contextmanager
from datetime import UTC, datetime
from io import BytesIO
from pathlib import Path

from typer.testing import CliRunner

from arqond.cli.main import app
from tests.support.daemon import Daemon, wait_for

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
PROGRAMS = HERE / "programs"

PATIENCE_S = 600
"""Only ends a test that would hang. No passing run comes near it."""

HOUR_US = 3_600_000_000
ZERO_US = int(datetime(2030, 1, 1, tzinfo=UTC).timestamp()) * 1_000_000
"""Recordings are made and replayed from this moment on, whatever the date is."""

# No stall of the host may make a peer look dead, or its clock wrong.
FORGIVING = dict.fromkeys(("dead_after_s", "restart_grace_s", "max_clock_offset_s"), 86_400)


def until(condition):
    return wait_for(condition, PATIENCE_S)


class Release:
    def __init__(self, name):
        self.name = name
        self.folder = HERE / "releases" / name
        self.commit = (self.folder / "commit").read_text().strip()

    def read(self, name):
        return json.loads((self.folder / f"{name}.json").read_text(), object_hook=_bytes_from)

    def write(self, name, value):
        (self.folder / f"{name}.json").write_text(_lines(value) + "\n")

    def is_in_history(self):
        return git("cat-file", "-e", f"{self.commit}^{{commit}}") is not None

    def export(self, tree):
        with tarfile.open(fileobj=BytesIO(git("archive", self.commit))) as archive:
            # Debian 12's Python has no `filter` argument, and later ones warn without a filter.
            archive.extraction_filter = getattr(tarfile, "data_filter", None)
            archive.extractall(tree)
        return tree


def releases():
    return [Release(path.parent.name) for path in sorted(HERE.glob("releases/*/commit"))]


def git(*arguments):
    """What it prints, or None if it fails or is not installed."""
    try:
        result = subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True)
    except FileNotFoundError:
        return None
    return None if result.returncode else result.stdout


class Clock:
    """The wall clock of the processes that are given it. It runs, and can be set."""

    def __init__(self, directory, hour=0):
        self.file = directory / "clock"
        self.set(hour)

    def set(self, hour):
        draft = self.file.with_suffix(".new")
        draft.write_text(str(round(ZERO_US + hour * HOUR_US) * 1000 - time.time_ns()))
        draft.replace(self.file)

    def hour(self):
        return ((time.time_ns() + int(self.file.read_text())) // 1000 - ZERO_US) // HOUR_US


class Code:
    """Starts processes from one source tree, and checks that they imported it."""

    def __init__(self, tree, scratch, compiles=True):
        self.tree = tree.resolve()
        self._compiles = compiles
        self._imports = scratch / "imports.log"
        self._imports.touch()

    def env(self, clock=None):
        env = {name: value for name, value in os.environ.items() if not name.startswith("ARQON_")}
        env |= {
            "PYTHONPATH": os.pathsep.join(map(str, (PROGRAMS / "site", self.tree))),
            # Or `python -m` would prefer the working directory, which is the checkout.
            "PYTHONSAFEPATH": "1",
            "COMPATIBILITY_TREE": str(self.tree),
            "COMPATIBILITY_IMPORTS": str(self._imports),
        }
        if not self._compiles:
            env["NUMBA_DISABLE_JIT"] = "1"
        return env | ({"COMPATIBILITY_CLOCK": str(clock.file)} if clock else {})

    def scripts(self):
        return tomllib.loads((self.tree / "pyproject.toml").read_text())["project"]["scripts"]

    def command(self, name):
        """What the console script does. The installed one may be of another tree."""
        module, _, function = self.scripts()[name].partition(":")
        program = f"import sys, {module} as m; sys.argv[0] = {name!r}; sys.exit(m.{function}())"
        return [sys.executable, "-c", program]

    def check_origin(self, process):
        def trees():
            lines = (line.split(" ", 1) for line in self._imports.read_text().splitlines())
            return {tree for pid, tree in lines if int(pid) == process.pid}

        until(lambda: process.poll() is not None or trees())
        assert trees() == {str(self.tree)}

    @contextmanager
    def started(self, program, *arguments, clock=None, **options):
        """`program` is a command's name, or the path of a Python file."""
        head = [sys.executable, program] if isinstance(program, Path) else self.command(program)
        command = [*head, *map(str, arguments)]
        with subprocess.Popen(command, env=self.env(clock), text=True, **options) as process:
            try:
                self.check_origin(process)
                yield process
            finally:
                process.terminate()
                try:
                    process.wait(30)
                except subprocess.TimeoutExpired:
                    process.kill()

    def json(self, program, *arguments, exits=(0,), **options):
        with self.started(program, *arguments, stdout=subprocess.PIPE, **options) as process:
            output, _ = process.communicate(timeout=PATIENCE_S)
        assert process.returncode in exits, output
        return json.loads(output)

    def hourly_daemon(self, directory, network, clock, **options):
        """Its intervals are so long that one begins only when the test sets the clock."""
        return Daemon(
            directory,
            network,
            env=self.env(clock),
            scheduling={"interval_s": 3600, "max_attempts": 24},
            health=FORGIVING | {"suspension_grace_s": 86_400},
            # A share so small that a demand with few attempts can be rejected.
            limits={"allow_new_components": True, "max_share": 0.0002},
            **options,
        )


class Today(Code):
    def json(self, program, *arguments, exits=(0,), cwd=".", **options):
        """`arqond` runs in this process, which has loaded the scheduler already."""
        if program != "arqond":
            return super().json(program, *arguments, exits=exits, cwd=cwd, **options)
        with chdir(cwd):
            result = CliRunner().invoke(app, arguments, catch_exceptions=False, **options)
        assert result.exit_code in exits, result.output
        return json.loads(result.stdout)


def _lines(value, indent=""):
    """JSON that breaks only what is too long for a line, to keep files short and diffs legible."""
    flat = json.dumps(value, default=lambda data: {"$hex": data.hex()})
    if len(flat) <= 400 or not isinstance(value, dict | list):
        return flat
    inner = indent + " "
    if isinstance(value, list):
        items = [_lines(item, inner) for item in value]
    else:
        items = [f"{json.dumps(key)}: {_lines(item, inner)}" for key, item in value.items()]
    return f"{flat[0]}\n{inner}" + f",\n{inner}".join(items) + f"\n{indent}{flat[-1]}"


def _bytes_from(fields):
    return bytes.fromhex(fields["$hex"]) if "$hex" in fields else fields
