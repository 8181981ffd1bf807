"""What is wrong with a file, and where."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from pathlib import Path


class FileError(Exception):
    def __init__(self, file: str | Path, cause: str, line: int | None = None) -> None:
        super().__init__(file, cause, line)
        self.file = Path(file)
        self.cause = cause
        self.line = line

    def __str__(self) -> str:
        where = f"{self.file}, line {self.line}" if self.line else self.file
        return printable(f"{where}: {self.cause}")


def printable(text: str) -> str:
    """Spell out control characters, which could drive a terminal or break a comment's line."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def quoted(value: object) -> str:
    """A value from a file, short enough for a message."""
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(names: Sequence[str], most: int = 6) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(name[:128] for name in names[:most]) + more


def nearest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    return next(iter(get_close_matches(word[:100].lower(), list(known), 1, cutoff)), None)
