"""What is wrong with a file, and where."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from arqond.wording import printable


class FileError(Exception):
    def __init__(self, file: str | Path, cause: str, line: int | None = None) -> None:
        super().__init__(file, cause, line)
        self.file = Path(file)
        self.cause = cause
        self.line = line

    def __str__(self) -> str:
        where = f"{self.file}, line {self.line}" if self.line else self.file
        return printable(f"{where}: {self.cause}")


@contextmanager
def accessing(path: str | Path | None = None, failure: str = "") -> Iterator[None]:
    """Turns the system's error into one about `path`, or else the file that the system names."""
    try:
        yield
    except OSError as error:
        raise FileError(path or error.filename, failure + (error.strerror or str(error))) from None


writing = partial(accessing, failure="cannot be written: ")
