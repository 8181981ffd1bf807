"""Starts the player, which may be in another Python, and talks to it."""

import json
import os
import subprocess
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path

from benchmarks.referee.attempts import Batch, RefereeError

VERSION = "1.3.1"
"""Of SeQUeNCe. Python 3.11 would get 0.8.5, whose swaps always succeed."""

Play = Callable[[Batch], list[list[float]]]
"""Gives the times of each attempt's pairs."""

_ROOT = Path(__file__).parents[2]
_ASK_VERSION = "from importlib.metadata import version; print(version('sequence'))"
_QUIET = "-Wignore:matplotlib not found", "-Wignore::SyntaxWarning"


@contextmanager
def player(python: str, processes: int) -> Iterator[Play]:
    _check_version(python)
    process = subprocess.Popen(
        [python, *_QUIET, "-m", "benchmarks.referee.player", str(processes)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | {"PYTHONPATH": str(_ROOT), "OPENBLAS_NUM_THREADS": "1"},
    )

    def play(batch: Batch) -> list[list[float]]:
        assert process.stdout
        with suppress(BrokenPipeError):  # The missing answer tells of it.
            print(json.dumps(asdict(batch)), file=process.stdin, flush=True)
        if not (answer := process.stdout.readline()):
            raise RefereeError(f"the player of SeQUeNCe ended with status {process.wait()}")
        pairs_us: list[list[float]] = json.loads(answer)
        return pairs_us

    try:
        yield play
    finally:
        process.communicate()


def _check_version(python: str) -> None:
    try:
        asked = subprocess.run([python, "-c", _ASK_VERSION], capture_output=True, text=True)
    except OSError as error:
        raise RefereeError(f"cannot run {python}: {error.strerror}") from None
    if (found := asked.stdout.strip()) != VERSION:
        raise RefereeError(
            f"the referee needs SeQUeNCe {VERSION}, and {python} has {found or 'none'}. Run "
            "`make referee`, or `pip install '.[referee]'` with Python 3.12 or later."
        )
