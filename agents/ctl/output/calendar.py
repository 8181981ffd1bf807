"""Who has what and when, laid out for people."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import zip_longest

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from agents.ctl.formatting import standing, table_of_rows, text
from agents.display.values import (
    channels_text,
    duration,
    kind_text,
    path_text,
    percent,
    period_cells,
    period_text,
)
from arqond.model.demand import Status
from arqond.protocol.views import CalendarView, CalibrationView, DemandView, Period
from arqond.wording import listed


def agenda(
    view: CalendarView, demands: Mapping[int, DemandView], asked: Period, subject: str
) -> RenderableType:
    entries = sorted(_entries(view, demands), key=lambda entry: entry[0].from_us)
    rows = table_of_rows(
        ["from", "until", "what", "on", ">share", "note"],
        ((*period_cells(period.from_us, period.until_us), *cells) for period, cells in entries),
    )
    parts = [
        text(f"{subject}, from {period_text(asked.from_us, asked.until_us)}", "bold"),
        rows if entries else text("no bookings and no maintenance"),
    ]
    if view.calibrations:
        parts += [Text(), _calibrations(view.calibrations)]
    return Group(*parts)


def _entries(
    view: CalendarView, demands: Mapping[int, DemandView]
) -> Iterator[tuple[Period, Sequence[object]]]:
    for booking in view.bookings:
        demand = demands.get(booking.demand)
        kind = kind_text(demand) if demand else None
        channels = channels_text(demand.agreement) if demand else None
        names = [f"demand {booking.demand}", kind, booking.group, booking.session]
        what = ", ".join(filter(None, names))
        state = standing(booking.status, booking.reason)
        for period, following in zip_longest(booking.periods, booking.periods[1:]):
            notes = [] if state.plain == Status.ACCEPTED else [state]
            if channels:
                notes.append(text(f"on channels {channels}"))
            if following:
                notes.append(text(f"pauses for {duration(following.from_us - period.until_us)}"))
            note = Text("; ").join(notes)
            yield period, (what, path_text(booking.path), percent(booking.share), note or None)
    for outage in view.maintenance:
        label = text(f"maintenance {outage.name}", "cyan")
        for period in outage.periods:
            yield period, (label, listed(outage.components), None, None)


def _calibrations(views: Sequence[CalibrationView]) -> Table:
    return table_of_rows(
        ["calibration", "on", ">lasts", ">every", ">share", "note"],
        (
            (
                view.name,
                listed(view.components),
                duration(view.duration_us),
                None if view.period_us is None else duration(view.period_us),
                percent(view.share),
                text(f"not run: {view.fault}", "red") if view.fault else None,
            )
            for view in views
        ),
    )
