"""The calendar, maintenance and usage as peers see them."""

from collections.abc import Callable, Iterable
from datetime import date, timedelta
from itertools import islice
from typing import TypeVar

from arqond.controller.upkeep import Planned
from arqond.controller.usage import day_at
from arqond.controller.view import View
from arqond.model.reason import Code, Refusal
from arqond.model.spans import Span
from arqond.model.time import DAY_US, TEN_YEARS_US
from arqond.protocol import requests
from arqond.protocol.views import (
    MAX_SPANS,
    BookingView,
    CalendarView,
    CalibrationView,
    FreeView,
    MaintenanceListView,
    MaintenanceView,
    Period,
    RoomView,
    UsageRowView,
    UsageView,
)
from arqond.scheduler.calibrations import Slot

T = TypeVar("T")

LONGEST_US = TEN_YEARS_US
"""Of a period that can be asked about."""


def span_of(view: View, request: requests.Free | requests.GetCalendar) -> Span:
    """Every interval that the request's period touches."""
    if not 0 < request.until_us - request.from_us <= LONGEST_US:
        raise Refusal(Code.MALFORMED, "until_us: must be after from_us, by at most ten years")
    interval_us = view.settings.interval_us
    return request.from_us // interval_us, (request.until_us - 1) // interval_us


def period_of(view: View, span: Span) -> Period:
    interval_us = view.settings.interval_us
    return Period(from_us=span[0] * interval_us, until_us=(span[1] + 1) * interval_us)


def free_view(view: View, source: str, request: requests.Free) -> FreeView:
    (first, _), interval_us = span_of(view, request), view.settings.interval_us
    found = _enough_of(
        lambda _, until_us: view.agenda.room(
            source, request.destination, (first, (until_us - 1) // interval_us)
        ),
        request,
    )
    room = tuple(
        RoomView(**dict(period_of(view, span)), free=free, bottleneck=at, maintenance=name)
        for span, free, at, name in found[:MAX_SPANS]
    )
    return FreeView(room=room, truncated=len(found) > MAX_SPANS)


def _enough_of(
    find: Callable[[int, int], Iterable[T]], request: requests.Free | requests.GetCalendar
) -> list[T]:
    """One more than is shown, if the period has so many. Years of repeats would stall the loop."""
    reach_us = 16 * DAY_US
    while True:
        until_us = min(request.from_us + reach_us, request.until_us)
        found = list(islice(find(request.from_us, until_us), MAX_SPANS + 1))
        if len(found) > MAX_SPANS or until_us == request.until_us:
            return found
        reach_us *= 4


def calendar_view(view: View, request: requests.GetCalendar) -> CalendarView:
    agenda, span = view.agenda, span_of(view, request)
    wanted = set(agenda.components(request.component)) if request.component else None

    def is_shown(components: tuple[str, ...]) -> bool:
        return not request.after and (wanted is None or not wanted.isdisjoint(components))

    page = list(islice(agenda.bookings(wanted, span, request.after), request.limit + 1))
    bookings = (
        BookingView(
            demand=record.id,
            status=record.status,
            reason=record.reason and record.reason.code,
            source=record.demand.source,
            destination=record.demand.destination,
            session=record.demand.session,
            group=view.network.group_of.get(record.demand.source),
            revision=record.agreement.revision,
            path=record.agreement.task.path,
            share=record.agreement.task.busy_us / view.settings.interval_us,
            periods=tuple(period_of(view, each) for each in periods[:MAX_SPANS]),
            truncated=len(periods) > MAX_SPANS,
        )
        for record, periods in page[: request.limit]
        if record.agreement
    )
    maintenance = (
        _maintenance_view(each, _enough_of(each.outage.maintenance.starts_us, request))
        for each in agenda.upkeep.maintenance
        if is_shown(each.components)
    )
    faults = agenda.calibration_faults()
    calibrations = (
        CalibrationView(
            name=name,
            components=each.components,
            duration_us=each.duration_us,
            period_us=slot.period_us if isinstance(slot, Slot) else None,
            share=slot.share if isinstance(slot, Slot) else 0,
            fault=faults.get(name),
        )
        for name, slot in agenda.upkeep.slots.items()
        if is_shown((each := view.network.calibrations[name]).components)
    )
    return CalendarView(
        bookings=tuple(bookings),
        more=len(page) > request.limit,
        maintenance=tuple(each for each in maintenance if each.periods),
        calibrations=tuple(calibrations),
    )


def maintenance_list_view(view: View, now_us: int) -> MaintenanceListView:
    found = []
    for each in view.agenda.upkeep.maintenance:
        start_us = each.outage.maintenance.next_start_us(now_us)
        found.append(_maintenance_view(each, [] if start_us is None else [start_us]))
    return MaintenanceListView(maintenance=tuple(found))


def _maintenance_view(planned: Planned, starts_us: list[int]) -> MaintenanceView:
    maintenance = planned.outage.maintenance
    periods = (Period(from_us=at, until_us=at + maintenance.duration_us) for at in starts_us)
    return MaintenanceView(
        **vars(maintenance),
        name=planned.name,
        in_file=planned.in_file,
        periods=tuple(islice(periods, MAX_SPANS)),
        truncated=len(starts_us) > MAX_SPANS,
    )


def usage_view(view: View, request: requests.GetUsage, now_us: int) -> UsageView:
    try:
        first, last = map(date.fromisoformat, (request.first_day, request.last_day))
    except ValueError as error:
        raise Refusal(Code.MALFORMED, f"first_day and last_day must be dates: {error}") from None
    if last < first:
        raise Refusal(Code.MALFORMED, "last_day: must not be before first_day")
    totals = view.agenda.usage(first, last, request.by)
    kept_from = day_at(now_us) - timedelta(view.settings.keep_usage_days - 1)
    return UsageView(
        rows=tuple(UsageRowView(name=name, **usage._asdict()) for name, usage in totals.items()),
        kept_from_day=kept_from.isoformat(),
    )
