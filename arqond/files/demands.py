"""The demands file: one CSV row a demand, with times in seconds from time zero."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from itertools import islice
from pathlib import Path

from arqond.files.sheet import Columns, Row, decimal_mark, parse_number, plain_digits, read_rows
from arqond.files.truth import truth_of
from arqond.model.demand import NO_EXPIRY, UNCOUNTED, Demand
from arqond.model.time import SECOND_US
from arqond.network.graph import MAX_NAME_LENGTH
from arqond.reading.errors import FileError
from arqond.reading.text import MEBIBYTE, read_text
from arqond.wording import nearest, quoted

MAX_BYTES = 16 * MEBIBYTE
MAX_DEMANDS = 100_000
MAX_NUMBER = 10**12  # as microseconds, this stays within the protocol's 2^60
MAX_COUNT = 10**18

_NAMES = ("name", "source", "destination")
_NUMBERS = ("pairs", "window_s", "min_fidelity", "minsep_s", "instances", "submit_s", "expiry_s")
_OPTIONAL = ("start_s", "service_error")
_COLUMNS = Columns(_NAMES + _NUMBERS, _OPTIONAL, {"stream": (), "share": ("instances", "expiry_s")})
_NUMERIC = (*_NUMBERS, *_OPTIONAL, "share")
_WHOLE = ("pairs", "instances")
_FRACTIONS = ("min_fidelity", "service_error", "share")
_MOMENTS = ("submit_s", "start_s", "expiry_s")
_MONTH, _DAY = "(0[1-9]|1[0-2])", r"(0[1-9]|[12]\d|3[01])"
_DATE = re.compile(
    rf"20[2-9]\d{_MONTH}{_DAY}(\d{{4}}|\d{{6}})?|({_DAY}{_MONTH}|{_MONTH}{_DAY})20[23]\d", re.ASCII
)
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


@dataclass(frozen=True)
class DemandRow:
    name: str
    submit_us: int
    demand: Demand
    """Its session is the row's name, so that two like rows are two demands."""


def read_demands(
    path: str | Path, warn: Callable[[str], object] = lambda _: None
) -> list[DemandRow]:
    """The rows in the file's order. Whether their values make sense is for registration to say."""
    text = read_text(path, MAX_BYTES)
    rows = list(islice(read_rows(path, text, _COLUMNS), MAX_DEMANDS + 1))
    if len(rows) > MAX_DEMANDS:
        raise FileError(path, f"has more than the limit of {MAX_DEMANDS:,} demands", rows[-1].line)
    for heading in _mistaken_for_stream(rows):
        warn(f"{path}: the column {quoted(heading)} is ignored; for streams, name it stream")
    mark = decimal_mark(plain_digits(row.cells[key]) for row in rows for key in _NUMERIC)
    demands = []
    lines: dict[str, int] = {}
    for row in rows:
        try:
            demands.append(_demand_row(row, mark))
        except ValueError as error:
            raise FileError(path, str(error), row.line) from None
        name = row.cells["name"]
        if lines.setdefault(name, row.line) != row.line:
            raise FileError(path, f"the name {name!r} is taken by line {lines[name]}", row.line)
    return demands


def _mistaken_for_stream(rows: list[Row]) -> Iterator[str]:
    """A slip for `share` needs no such warning, since it leaves a row without instances."""
    if not rows or "stream" in rows[0].headings:
        return
    for name, heading in rows[0].headings.items():
        is_like = "stream" in name or nearest(name, ["stream"], 0.81)
        if is_like and any(truth_of(row.cells.get(name, "")) for row in rows):
            yield heading


def _demand_row(row: Row, mark: str | None) -> DemandRow:
    cells, share = row.cells, _share(row, mark)
    spared = {"instances": share is not None, "expiry_s": share == 0}
    if empty := [key for key in _COLUMNS.required if not cells[key] and not spared.get(key)]:
        advice = "; only a share of 0 may go without" if share and empty == ["expiry_s"] else ""
        raise ValueError(f"has no value for {', '.join(empty)}{advice}")
    for column in _NAMES:
        if len(cells[column]) > MAX_NAME_LENGTH or _CONTROL.search(cells[column]):
            raise ValueError(
                f"{column} {quoted(cells[column])} should be at most {MAX_NAME_LENGTH} "
                "characters, with no tab or other control character"
            )
    numbers = {
        column: _number(column, cells[column], mark)
        for column in _NUMBERS + _OPTIONAL
        if cells[column]
    }
    if numbers["submit_s"] < 0:
        raise ValueError(f"submit_s {cells['submit_s']} lies before time zero")
    times = {key: round(value * SECOND_US) for key, value in numbers.items() if key.endswith("_s")}
    demand = Demand(
        source=cells["source"],
        destination=cells["destination"],
        pairs=int(numbers["pairs"]),
        window_us=times["window_s"],
        min_fidelity=float(numbers["min_fidelity"]),
        minsep_us=times["minsep_s"],
        instances=int(numbers.get("instances", UNCOUNTED)),
        expiry_us=times.get("expiry_s", NO_EXPIRY),
        start_us=times.get("start_s"),
        service_error=float(numbers["service_error"]) if "service_error" in numbers else None,
        session=cells["name"],
        stream=_is_stream(cells["stream"], share),
        share=share,
    )
    return DemandRow(cells["name"], times["submit_s"], demand)


def _share(row: Row, mark: str | None) -> float | None:
    if not (cell := row.cells["share"]):
        return None
    if row.cells["instances"]:
        raise ValueError(f"has both instances and a share; leave one empty{_if_own('share')}")
    in_percent = "%" in row.headings["share"] and "%" not in plain_digits(cell)
    return float(_number("share", cell, mark) / (100 if in_percent else 1))


def _is_stream(cell: str, share: float | None) -> bool:
    if not cell:
        return share is not None
    if (truth := truth_of(plain_digits(cell))) is None:
        raise ValueError(f"stream {quoted(cell)} should be true or false{_if_own('stream')}")
    if share is not None and not truth:
        raise ValueError(f"a share is always a stream, so stream cannot be {quoted(cell)}")
    return truth


def _if_own(column: str) -> str:
    return f", or rename the column {column} if it is your own"


def _number(column: str, cell: str, mark: str | None) -> Decimal:
    text = plain_digits(cell)
    may_be_a_date = column in _MOMENTS and not text.endswith("s")
    if column.endswith("_s"):
        text = text.removesuffix("s").rstrip()
    try:
        if column in _FRACTIONS and text.endswith("%"):
            number = parse_number(text[:-1].rstrip(), mark, whole=False) / 100
        else:
            number = parse_number(text, mark, whole=column in _WHOLE)
    except ValueError as error:
        origin = " from time zero" if column in _MOMENTS else ""
        unit = f" (times are in seconds{origin})" if column.endswith("_s") else ""
        raise ValueError(f"{column} {quoted(cell)} {error}{unit}") from None
    is_whole = 0 < number < 10**14 and number == int(number)
    if may_be_a_date and is_whole and _DATE.fullmatch(digits := str(int(number))):
        raise ValueError(
            f"{column} {quoted(cell)} looks like a date, but times are seconds from time zero; "
            f"if seconds are meant, write {digits} s"
        )
    if abs(number) > (limit := MAX_COUNT if column == "instances" else MAX_NUMBER):
        raise ValueError(f"{column} {quoted(cell)} is beyond the limit of {limit:.0e}")
    return number
