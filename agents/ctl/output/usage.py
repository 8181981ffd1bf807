"""Who used how much, as a table for people and as CSV for a spreadsheet."""

import csv
import io

from rich.console import Group, RenderableType

from agents.ctl.formatting import table_of_rows, text
from agents.display.values import duration
from arqond.model.time import to_seconds
from arqond.protocol.requests import GetUsage
from arqond.protocol.views import UsageView
from arqond.wording import printable


def table(asked: GetUsage, view: UsageView) -> RenderableType:
    rows = table_of_rows(
        [asked.by, ">demands", ">packets", ">promised", ">bonus"],
        (
            (
                row.name or "(no group)",
                f"{row.demands:,}",
                f"{row.packets:,}",
                duration(row.promised_us),
                duration(row.bonus_us),
            )
            for row in view.rows
        ),
    )
    title = text(f"from {asked.first_day} to {asked.last_day}, both days included", "bold")
    return Group(title, rows if view.rows else text("no usage"))


def as_csv(view: UsageView) -> str:
    sheet = io.StringIO()
    sheet.write("name,demands,packets,promised_s,bonus_s\r\n")
    # Every name is quoted, since some spreadsheets split at semicolons too.
    csv.writer(sheet, quoting=csv.QUOTE_NONNUMERIC).writerows(
        (
            _cell(row.name),
            row.demands,
            row.packets,
            to_seconds(row.promised_us),
            to_seconds(row.bonus_us),
        )
        for row in view.rows
    )
    return sheet.getvalue()


def _cell(name: str) -> str:
    """Quotes do not keep a spreadsheet from running a formula, but an apostrophe does."""
    name = printable(name)
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name
