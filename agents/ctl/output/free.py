"""The room that is left on a path, and the windows for a demand, laid out for people."""

from collections.abc import Iterator, Sequence
from itertools import groupby

from rich.console import Group, RenderableType
from rich.text import Text

from agents.ctl.formatting import Facts, table_of_facts, table_of_rows, text, window_options
from agents.display.values import duration, percent, period_cells
from arqond.model.reason import Code
from arqond.model.time import SECOND_US
from arqond.protocol.requests import Terms
from arqond.protocol.views import FreeView, RoomView


def layout(view: FreeView, asked: Terms | None) -> RenderableType:
    room = table_of_rows(["from", "until", ">free", "limited by"], _rows(view.room))
    return room if asked is None else Group(room, Text(), _windows(view, asked))


def _rows(room: Sequence[RoomView]) -> Iterator[Sequence[object]]:
    """Neighbours that differ by less than is shown share a row."""

    def cells(each: RoomView) -> tuple[str, str | None]:
        limit = f"maintenance {each.maintenance}" if each.maintenance else each.bottleneck
        return percent(each.free), limit

    for shown, group in groupby(room, cells):
        alike = list(group)
        yield *period_cells(alike[0].from_us, alike[-1].until_us), *shown


def _windows(view: FreeView, asked: Terms) -> RenderableType:
    start_us, why = asked.start_us or 0, view.reason
    label = f"windows of {duration((asked.expiry_us or 0) - start_us)}"
    if view.windows:
        # On lines of their own, which even a narrow terminal does not fold.
        found = (text(window_options(each.from_us, each.until_us)) for each in view.windows)
        return Group(text(f"the earliest {label}:", "bold"), *found)
    facts: Facts = [(label, text("none in this period", "red"))]
    if why is not None:
        facts.append(("reason", f"{why.message} ({why.code})"))
        if why.code == Code.EXPIRY_TOO_SOON and why.earliest_expiry_us is not None:
            minutes = -(-(why.earliest_expiry_us - start_us) // (60 * SECOND_US))
            facts.append(("shortest window", f"--duration {minutes}min"))
    return table_of_facts(facts)
