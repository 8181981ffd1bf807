"""The calendar as iCalendar text (RFC 5545)."""

import re
import uuid
from collections.abc import Iterator, Mapping

from agents.display.values import channels_text, kind_text, path_text, percent, standing_text
from agents.units import to_datetime
from arqond.model.time import SECOND_US
from arqond.protocol.views import BookingView, CalendarView, DemandView, MaintenanceView, Period
from arqond.wording import printable

LINE_OCTETS = 75
_UIDS = uuid.UUID("0c0b7a52-5f0e-4f55-9d0c-6f3a1c8e24b7")
_UTC = (
    *("BEGIN:VTIMEZONE", "TZID:UTC", "BEGIN:STANDARD", "DTSTART:19700101T000000"),
    *("TZOFFSETFROM:+0000", "TZOFFSETTO:+0000", "END:STANDARD", "END:VTIMEZONE"),
)
"""A calendar must hold something, so one without events holds this."""


def as_ics(
    view: CalendarView, demands: Mapping[int, DemandView], interval_us: int, now_us: int
) -> str:
    """A booking whose demand has ended since, and is thus not among `demands`, is left out."""
    events: list[str] = []
    for booking in view.bookings:
        if booking.demand in demands:
            events += _booking(booking, demands[booking.demand], interval_us, now_us)
    for outage in view.maintenance:
        events += _maintenance(outage, now_us)
    head = ("BEGIN:VCALENDAR", "VERSION:2.0", "PRODID:-//arqond//arqonctl//EN")
    return "".join(map(_folded, (*head, *(events or _UTC), "END:VCALENDAR")))


def _booking(view: BookingView, demand: DemandView, interval_us: int, now_us: int) -> Iterator[str]:
    session = f" ({view.session})" if view.session else ""
    facts = {
        "status": standing_text(view.status, view.reason),
        "kind": kind_text(demand),
        "share": f"{percent(view.share)} of each interval",
        "channels": channels_text(demand.agreement),
        "group": view.group,
    }
    begins_us = demand.agreement.first_interval * interval_us if demand.agreement else 0
    for period in view.periods:
        # The first period keeps its UID when the demand is amended, so that its event moves.
        # The time of submission tells apart the demands of two testbeds.
        part = period.from_us if period.from_us > begins_us else "first"
        yield from _event(
            f"demand {view.demand} {demand.submitted_us} {part}",
            period,
            now_us,
            SEQUENCE=str(view.revision),
            SUMMARY=f"demand {view.demand}: {view.source} and {view.destination}{session}",
            LOCATION=path_text(view.path),
            DESCRIPTION="\n".join(f"{label}: {fact}" for label, fact in facts.items() if fact),
        )


def _maintenance(view: MaintenanceView, now_us: int) -> Iterator[str]:
    for period in view.periods:
        yield from _event(
            f"maintenance {view.name} {period.from_us}",
            period,
            now_us,
            SUMMARY=f"maintenance {view.name}",
            LOCATION=", ".join(view.components),
        )


def _event(identity: str, period: Period, now_us: int, **texts: str) -> Iterator[str]:
    yield "BEGIN:VEVENT"
    yield f"UID:{uuid.uuid5(_UIDS, identity)}"
    yield f"DTSTAMP:{_time(now_us)}"
    yield f"DTSTART:{_time(period.from_us)}"
    # Rounded up, since an event must end after it starts.
    yield f"DTEND:{_time(period.until_us + SECOND_US - 1)}"
    yield from (f"{name}:{_escaped(value)}" for name, value in texts.items())
    yield "END:VEVENT"


def _time(time_us: int) -> str:
    return f"{to_datetime(time_us):%Y%m%dT%H%M%SZ}"


def _escaped(value: str) -> str:
    return r"\n".join(re.sub(r"[\\;,]", r"\\\g<0>", printable(line)) for line in value.split("\n"))


def _folded(line: str) -> str:
    """The limit is in octets, but no character may be cut in two."""
    parts = [""]
    for character in line:
        if len((parts[-1] + character).encode()) > LINE_OCTETS:
            parts.append(" ")
        parts[-1] += character
    return "\r\n".join(parts) + "\r\n"
