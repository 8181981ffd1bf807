"""What is wrong with a file, and where."""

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
