"""A sweep's CSV file: one row a run, on disk as soon as it is known.

No cell holds a user's text, so none can be a formula in a spreadsheet.
"""

import fcntl
import hashlib
import io
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import astuple, fields
from functools import cache
from pathlib import Path

from pydantic import TypeAdapter

import arqond
from arqond.files.network import format_network
from arqond.model.settings import PolicyName
from arqond.reading.errors import FileError, writing
from arqond.simulation.engine.tally import Totals
from arqond.simulation.scenario.study import Run, Study

COLUMNS = [*(field.name for field in (*fields(Run), *fields(Totals))), "code", "scenario"]
_HEADER = ",".join(COLUMNS)
_TOTALS = TypeAdapter(Totals)
_MAX_LINE_BYTES = 4096
_DECIDING = "controller demands distribution jobs model network policies scheduler simulation"
"""The packages whose code decides what a run gives."""
_WAY_OUT = "name another file, or delete this one to start again"


class ResultFile:
    def __init__(self, path: Path, file: io.BufferedRandom, study: Study) -> None:
        self._path, self._file = path, file
        self._marks = [code_digest(), scenario_digest(study)]
        self.done: dict[Run, Totals] = {}
        self._resume()

    def add(self, run: Run, totals: Totals) -> None:
        values = (*astuple(run), *astuple(totals), *self._marks)
        self._append(",".join(map(_cell, values)) + "\n")

    def _resume(self) -> None:
        """Changes nothing until all is read. Then it cuts off a row that a kill left unfinished."""
        self._file.seek(0)
        whole_bytes, last = 0, b"\n"
        for number, raw in enumerate(iter(lambda: self._file.readline(_MAX_LINE_BYTES), b""), 1):
            line = raw.decode("utf-8-sig", "replace").strip()
            at_end = not raw.endswith(b"\n") and len(raw) < _MAX_LINE_BYTES
            if at_end and self._is_torn(number, line):
                break
            if number == 1 and line != _HEADER:
                cause = f"is not a sweep's results as this arqond writes them; {_WAY_OUT}"
                raise FileError(self._path, cause)
            if number > 1 and line.strip(","):
                self._read_row(number, line.split(","))
            whole_bytes, last = whole_bytes + len(raw), raw
        self._file.truncate(whole_bytes)
        if not whole_bytes:
            self._append(_HEADER + "\n")
        elif not last.endswith(b"\n"):
            self._append("\n")

    def _is_torn(self, number: int, line: str) -> bool:
        if number == 1:
            return _HEADER.startswith(line) and line != _HEADER
        cells = line.split(",")
        return len(cells) < len(COLUMNS) or len(cells[-1]) < len(self._marks[-1])

    def _read_row(self, number: int, cells: list[str]) -> None:
        try:
            run, totals = _parse(cells)
        except (ValueError, KeyError):
            cause = "the row is damaged; delete it, and its run is made again"
            raise FileError(self._path, cause, number) from None
        if cells[-1] != self._marks[-1]:
            raise FileError(self._path, f"has results of another scenario; {_WAY_OUT}", number)
        if cells[-2] != self._marks[-2]:
            cause = f"has results of another version of the controller or simulator; {_WAY_OUT}"
            raise FileError(self._path, cause, number)
        self.done[run] = totals

    def _append(self, text: str) -> None:
        with writing(self._path):
            self._file.write(text.encode())
            self._file.flush()
            os.fsync(self._file.fileno())


@contextmanager
def open_results(path: Path, study: Study) -> Iterator[ResultFile]:
    if path.exists() and not path.is_file():
        raise FileError(path, "is not a regular file, so a sweep could not resume from it")
    with writing(path):
        file = path.open("a+b")
    try:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise FileError(path, "another sweep is writing to it") from None
        yield ResultFile(path, file, study)
    finally:
        with writing(path):
            file.close()


def scenario_digest(study: Study) -> str:
    """Of all that a row does not say itself, so a sweep can be widened and resumed."""
    scenario = study.scenario.model_dump(mode="json", exclude={"network", "sweep"})
    del scenario["random_network"]["shapes"]
    network = format_network(study.network) if study.network else ""
    return _digest(json.dumps([scenario, network]).encode())


@cache
def code_digest() -> str:
    """Whoever tries a new policy must not be handed the rows of the old one."""
    root = Path(arqond.__file__).parent
    files = [file for name in _DECIDING.split() for file in sorted((root / name).rglob("*.py"))]
    return _digest(b"".join(file.read_bytes() for file in files))


def _digest(content: bytes) -> str:
    # The letter keeps a spreadsheet from reading 12e345 as a number.
    return "x" + hashlib.sha256(content).hexdigest()[:10]


def _cell(value: object) -> str:
    return ("off", "on")[value] if isinstance(value, bool) else str(value)


def _parse(cells: list[str]) -> tuple[Run, Totals]:
    network, policy, bonus, service_error, failures_per_day, seed, *numbers, _, _ = cells
    is_on = {"on": True, "off": False}[bonus]
    run = Run(
        network, PolicyName(policy), is_on, float(service_error), float(failures_per_day), int(seed)
    )
    return run, _TOTALS.validate_python(dict(zip(Totals.__annotations__, numbers, strict=True)))
