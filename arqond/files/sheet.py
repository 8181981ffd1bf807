"""CSV as spreadsheets save it: any usual delimiter, a title above, and local numbers."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from itertools import islice
from pathlib import Path

from arqond.reading.errors import FileError
from arqond.wording import nearest, quoted

_DELIMITERS = ",;\t|"
_HEADER_WITHIN_LINES = 50

_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {
    ord(odd): ord(plain) for odd, plain in zip("\u2212\u00a0\u202f", "-  ", strict=True)
}
_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d{1,3})?", re.ASCII)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,'\u2019 ])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?", re.ASCII)


@dataclass(frozen=True)
class Columns:
    required: tuple[str, ...]
    optional: tuple[str, ...]
    newer: Mapping[str, tuple[str, ...]]
    """Optional too, each with the required columns that a file which has it may leave out.

    A like name is not taken for a slip, since older files have such columns of their own.
    """

    @cached_property
    def known(self) -> tuple[str, ...]:
        return (*self.required, *self.optional, *self.newer)


@dataclass(frozen=True)
class Row:
    line: int
    cells: dict[str, str]
    """Every known column has one."""
    headings: Mapping[str, str]
    """Of the file's columns, as they were written."""


def read_rows(path: str | Path, text: str, columns: Columns) -> Iterator[Row]:
    """The rows under the header, but for empty ones and comments."""
    lines = io.StringIO(text)
    start, delimiter = _find_header(path, lines, columns.required)
    lines.seek(0)
    reader = csv.reader(islice(lines, start - 1, None), delimiter=delimiter, skipinitialspace=True)
    line = start
    try:
        written = next(reader)
        header = [_column_name(cell) for cell in written]
        _check_header(path, start, header, columns)
        headings, empty = dict(zip(header, written, strict=True)), dict.fromkeys(columns.known, "")
        line = start + reader.line_num
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            if _is_data(cells, header):
                if fault := _fault(cells, header, columns):
                    raise FileError(path, fault, line)
                yield Row(line, empty | dict(zip(header, cells, strict=False)), headings)
            line = start + reader.line_num
    except csv.Error as error:
        raise FileError(path, f"not CSV: {error}", line) from None


def _is_data(cells: list[str], header: list[str]) -> bool:
    """Not empty, not a comment, and not the header again, as where files were joined."""
    if not any(cells) or cells[0].startswith("# ") or (cells[0][:1] == "#" and not any(cells[1:])):
        return False
    return any(_column_name(cell) != name for cell, name in zip(cells, header, strict=False))


def _fault(cells: list[str], header: list[str], columns: Columns) -> str | None:
    if re.match(r"#\D", cells[0]):
        return f"{quoted(cells[0])} may be a value or a comment; a comment begins with '# '"
    if len(cells) > len(header):
        # Spare empty cells are harmless, unless a split cell has pushed them out.
        last_required = max(at for at, name in enumerate(header) if name in columns.required)
        if any(cells[last_required + 1 :]):
            return (
                f"has {len(cells)} cells under {len(header)} columns; "
                "a cell with the delimiter in it needs quotes"
            )
    for name, cell in zip(header, cells, strict=False):
        if "\n" in cell and name in columns.known:
            return f"{name} has a line break in it, or a quote that does not close"
    return None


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


def _check_header(path: str | Path, line: int, header: list[str], columns: Columns) -> None:
    """Other columns are the user's own, unless one looks like a slip for a column of ours."""
    known = columns.known
    absent = [name for name in (*columns.required, *columns.optional) if name not in header]
    for name in header:
        if name in known and header.count(name) > 1:
            raise FileError(path, f"has the column {name} twice", line)
        akin = (other for other in absent if other.split("_")[0] == name.split("_")[0])
        if name not in known and (near := nearest(name, absent, 0.8) or next(akin, None)):
            raise FileError(path, f"unknown column {quoted(name)}; did you mean {near}?", line)
    spared = {each for name in header for each in columns.newer.get(name, ())}
    if missing := [name for name in columns.required if name in absent and name not in spared]:
        raise FileError(path, f"the header lacks {', '.join(missing)}", line)


def plain_digits(cell: str) -> str:
    """A number with ASCII for its full-width characters, no-break spaces and minus sign."""
    return cell.translate(_ASCII)


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark of those numbers that can be read in only one way, if they agree on one."""
    marks = {
        mark
        for cell in (cell.rstrip("%s ") for cell in cells)
        for mark in ".,"
        if mark in cell and _PLAIN.fullmatch(cell) and not _EITHER.fullmatch(cell)
    }
    return marks.pop() if len(marks) == 1 else None


def parse_number(cell: str, mark: str | None, whole: bool) -> Decimal:
    """Raises ValueError. `mark` is the file's decimal mark, which settles what 1,250 means."""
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
