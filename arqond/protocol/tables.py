"""The hooks by which IPython and Jupyter show an object as a table.

They must be methods of the views. What each table says is the client's business, which registers
it with `table_of`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import singledispatch
from html import escape

from arqond.wording import printable


@dataclass(frozen=True)
class Table:
    """Every cell is plain text, whoever wrote it."""

    rows: Sequence[Sequence[object]]
    headers: Sequence[str] = ()
    """Without them, each row begins with its label."""
    below: "Table | None" = None

    def __str__(self) -> str:
        rows = [[*map(_cell, row)] for row in (self.headers, *self.rows) if row]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
        return "\n".join(lines) + (f"\n\n{self.below}" if self.below else "")

    def html(self) -> str:
        def line(cells: Sequence[object], labels: int) -> str:
            tags = ("th" if place < labels else "td" for place in range(len(cells)))
            return "".join(
                f'<{tag} style="text-align: left">{escape(_cell(cell))}</{tag}>'
                for tag, cell in zip(tags, cells, strict=True)
            )

        lines = [line(self.headers, len(self.headers))] if self.headers else []
        lines += [line(row, 0 if self.headers else 1) for row in self.rows]
        body = "".join(f"<tr>{each}</tr>" for each in lines)
        # Or text between two dollar signs would be set as mathematics.
        table = f'<table class="tex2jax_ignore mathjax_ignore">{body}</table>'
        return table + (self.below.html() if self.below else "")


def _cell(value: object) -> str:
    return "" if value is None else printable(str(value))


@singledispatch
def table_of(value: object) -> Table | None:
    """None for what has no table."""
    return None


class ShownAsTable:
    def _repr_html_(self) -> str | None:
        return table.html() if (table := table_of(self)) else None

    def _repr_mimebundle_(self, **_: object) -> dict[str, str] | None:
        """IPython would pass over a `_repr_pretty_` here for a subclass's own `__repr__`."""
        return {"text/plain": str(table)} if (table := table_of(self)) else None
