"""CSV as spreadsheets save it: any usual delimiter, a title above, and local numbers."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from itertools import islice
from pathlib import Path

from arqond.files.errors import FileError, nearest, quoted

_DELIMITERS = ",;\t|"
_HEADER_WITHIN_LINES = 50

_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d{1,3})?", re.ASCII)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}([.,'\u2019 \u00a0\u202f])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?", re.ASCII
)


@dataclass(frozen=True)
class Row:
    line: int
    cells: dict[str, str]


def read_rows(
    path: str | Path, text: str, required: Collection[str], optional: Collection[str]
) -> Iterator[Row]:
    """The rows under the header, but for empty ones and comments, with the known columns."""
    known = [*required, *optional]
    lines = io.StringIO(text)
    start, delimiter = _find_header(path, lines, required)
    lines.seek(0)
    reader = csv.reader(
        islice(lines, start - 1, None), delimiter=delimiter, skipinitialspace=True, strict=False
    )
    line = start
    try:
        header = [_column_name(cell) for cell in next(reader)]
        _check_header(path, start, header, required, known)
        line = start + reader.line_num
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            is_comment = bool(cells) and cells[0].startswith("#") and not any(cells[3:])
            is_header = bool(cells) and [*map(_column_name, cells[:3])] == header[:3]
            if any(cells) and not is_comment and not is_header:
                if any(cells[len(header) :]):
                    cause = (
                        f"has {len(cells)} cells under {len(header)} columns; "
                        f"a cell with {delimiter!r} in it needs quotes"
                    )
                    raise FileError(path, cause, line)
                named = dict(zip(header, cells, strict=False))
                if any("\n" in named.get(name, "") for name in known):
                    raise FileError(path, "a quote opens here and does not close", line)
                yield Row(line, {name: named.get(name, "") for name in known})
            line = start + reader.line_num
    except csv.Error as error:
        raise FileError(path, f"not CSV: {error}", line) from None


def _column_name(cell: str) -> str:
    """`Window (s)` is window_s."""
    return "_".join(re.findall(r"[^\W_]+", cell.lower()))


def _find_header(
    path: str | Path, lines: Iterable[str], required: Collection[str]
) -> tuple[int, str]:
    """The first line, and the delimiter, that give the most of the required columns."""
    best, most = (0, ""), 1
    for number, line in enumerate(islice(lines, _HEADER_WITHIN_LINES), 1):
        for delimiter in _DELIMITERS:
            count = len({*map(_column_name, line[:10_000].split(delimiter))} & {*required})
            # Of equals, a real header wins over a comment that lists the columns.
            score = 2 * count - line.startswith("#")
            if count > 1 and score > most:
                best, most = (number, delimiter), score
    if not best[0]:
        raise FileError(path, f"has no header line with the columns {', '.join(required)}")
    return best


def _check_header(
    path: str | Path, line: int, header: list[str], required: Collection[str], known: list[str]
) -> None:
    """Other columns are the user's own, unless one looks like a slip for a column of ours."""
    absent = [name for name in known if name not in header]
    for name in header:
        if name in known and header.count(name) > 1:
            raise FileError(path, f"has the column {name} twice", line)
        if name not in known and (near := nearest(name, absent, cutoff=0.7)):
            raise FileError(path, f"unknown column {quoted(name)}; did you mean {near}?", line)
    if missing := [name for name in required if name in absent]:
        raise FileError(path, f"the header lacks {', '.join(missing)}", line)


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark of those numbers that can be read in only one way, if they agree on one."""
    marks = {
        mark
        for cell in cells
        for mark in ".,"
        if mark in cell and _PLAIN.fullmatch(cell.rstrip("% ")) and not _EITHER.fullmatch(cell)
    }
    return marks.pop() if len(marks) == 1 else None


def parse_number(cell: str, mark: str | None, whole: bool) -> Decimal:
    """Raises ValueError. `mark` is the file's decimal mark, which settles what 1,250 means."""
    cell = cell.replace("\u2212", "-")
    if len(cell) > 64:
        raise ValueError("is not a number")
    if (either := _EITHER.fullmatch(cell)) and either[1] != mark:
        thousands = cell.replace(either[1], "")
        if whole and mark:
            return Decimal(thousands)
        decimal = cell.replace(either[1], mark or either[1])
        raise ValueError(f"could be read in two ways; write {thousands} or {decimal}0")
    if not _PLAIN.fullmatch(cell):
        if not (grouped := _GROUPED.fullmatch(cell)):
            raise ValueError("is not a number")
        cell = cell.replace(grouped[1], "")
    number = Decimal(cell.replace(",", "."))
    if whole and number != number.to_integral_value():
        raise ValueError("is not a whole number")
    return number
