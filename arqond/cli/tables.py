"""Tables and lines for people, in which a name from a file is only ever text."""

from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table

from arqond.reading.console import as_printed

_PIPED_WIDTH = 240  # a name that is folded cannot be searched for


class Printer:
    def __init__(self, max_rows: int) -> None:
        self._max_rows = max_rows
        self._console = Console(markup=False, emoji=False, highlight=False)
        if not self._console.is_terminal:
            self._console.width = _PIPED_WIDTH

    def line(self, text: str, style: str | None = None) -> None:
        self._console.print(self._shown(text), style=style, soft_wrap=True)

    def table(self, titles: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
        """Prints nothing if there are no rows."""
        if not rows:
            return
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for title, cell in zip(titles, rows[0], strict=True):
            is_number = isinstance(cell, int | float)
            table.add_column(title, justify="right" if is_number else "left", overflow="fold")
        for row in rows[: self._max_rows]:
            table.add_row(*map(self._shown, row))
        self._console.print(table)
        if len(rows) > self._max_rows:
            self.line(f"and {len(rows) - self._max_rows:,} more; --json lists them all")
        self._console.print()

    def _shown(self, value: object) -> str:
        return f"{value:g}" if isinstance(value, float) else as_printed(str(value))
