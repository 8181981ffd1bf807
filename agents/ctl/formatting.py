"""Cells for a terminal, and the two shapes of table that hold them."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.table import Table
from rich.text import Text

from agents.display.values import exact_time, standing_text
from arqond.model.demand import Status
from arqond.model.reason import Code
from arqond.reading.console import as_printed

Facts = list[tuple[str, object]]

_STYLES = {
    Status.ACCEPTED: "cyan",
    Status.SATISFIED: "green",
    Status.SUSPENDED: "yellow",
    **dict.fromkeys([Status.EXPIRED, Status.CANCELLED, Status.FAILED, Status.REJECTED], "red"),
}


def text(value: object, style: str = "") -> Text:
    """Every cell passes here, so that a name or a session is never read as markup or an escape."""
    if isinstance(value, Text):
        return value
    if isinstance(value, Status):
        style = _STYLES.get(value, "")
    return Text("-" if value is None or value == "" else as_printed(str(value)), style)


def window_options(start_us: int, expiry_us: int) -> str:
    return f"--start {exact_time(start_us)} --expiry {exact_time(expiry_us)}"


def standing(status: Status, reason: str | None) -> Text:
    words = standing_text(status, reason)
    if words == status:
        return text(status)
    return text(words, "red" if reason == Code.BREACHED else "yellow")


def table_of_facts(facts: Facts) -> Table:
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold", overflow="fold")
    table.add_column(overflow="fold")
    for label, value in facts:
        if value not in (None, ""):
            table.add_row(text(label), text(value))
    return table


def table_of_rows(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> Table:
    """A header that begins with ">" is of a column of numbers."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for header in headers:
        numbers = header[0] == ">"
        # A number that is folded reads as a smaller one.
        table.add_column(
            header.lstrip(">"),
            justify="right" if numbers else "left",
            overflow="fold",
            no_wrap=numbers,
        )
    for row in rows:
        table.add_row(*map(text, row))
    return table
