"""Values as text for people, and the two shapes of table that hold them."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.table import Table
from rich.text import Text

from arqond.model.demand import Status
from arqond.protocol.views import DemandView
from arqond.wording import printable

Facts = list[tuple[str, object]]

_UNITS = {"d": 86_400_000_000, "h": 3_600_000_000, "m": 60_000_000}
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
    return Text("-" if value is None or value == "" else printable(str(value)), style)


def duration(microseconds: int) -> str:
    if microseconds < 0:
        return f"-{duration(-microseconds)}"
    if microseconds < 1_000_000:
        return f"{microseconds / 1000:.4g}ms"
    if microseconds < 120_000_000:
        return f"{microseconds / 1e6:.4g}s"
    parts: list[str] = []
    for unit, size in (*_UNITS.items(), ("s", 1_000_000)):
        count, microseconds = divmod(microseconds, size)
        if count or parts:
            parts.append(f"{count}{unit}" if count else "")
    return "".join(parts[:2])


def path_text(path: Sequence[str]) -> str:
    return " > ".join(path)


def names_on(view: DemandView) -> tuple[str, ...]:
    """Its path, or its two ends if it has none."""
    return view.agreement.path if view.agreement else (view.source, view.destination)


def packets_shown(view: DemandView) -> tuple[int, str | None]:
    """The count, and the end that it comes from if the other has not confirmed it.

    One end's word satisfies a demand, and the other's lower count would then read as a miss.
    """
    if view.status is Status.SATISFIED and view.packets < view.instances and view.reported:
        end, count = max(view.reported.items(), key=lambda report: report[1])
        return count, end
    return view.packets, None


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
        table.add_column(
            header.lstrip(">"), justify="right" if header[0] == ">" else "left", overflow="fold"
        )
    for row in rows:
        table.add_row(*map(text, row))
    return table
