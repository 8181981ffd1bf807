"""The command that finds a free time."""

from typing import Annotated, Any

import typer

from agents.client.terms import terms
from agents.ctl import options, times
from agents.ctl.command import Invocation, command, exit_unless, note
from agents.ctl.options import Destination, Source, To, duration_option, time_option
from agents.ctl.output.free import layout
from agents.display.values import local_time
from agents.errors import BadArgument
from agents.units import to_datetime, wall_clock_us
from arqond.model.time import SECOND_US, first_whole_interval
from arqond.protocol import requests, views

MINUTE_US = 60 * SECOND_US
HOUR_US = 60 * MINUTE_US
SHORTEST_US = 10 * MINUTE_US
"""Of a window chosen here: the earliest must outlast the time that it takes to type it."""

app = typer.Typer()


def term_options(
    instances: options.Instances = None,
    stream: options.Stream = None,
    share: options.Share = None,
    min_fidelity: Annotated[float | None, options.MIN_FIDELITY] = None,
    pairs: Annotated[int | None, options.PAIRS] = None,
    window: options.Window = None,
    minsep: Annotated[str | None, options.MINSEP] = None,
    service_error: options.ServiceError = None,
) -> None:
    """Those of `submit`, each optional."""


@command(app, term_options)
async def free(
    call: Invocation,
    source: Source,
    destination: Destination,
    begins: Annotated[
        str | None,
        time_option("--from", help="The start of the period to search; now if left out."),
    ] = None,
    ends: To = None,
    duration: Annotated[
        str | None,
        duration_option(help="How long a booking to look for; chosen for you if left out."),
    ] = None,
    start: Annotated[str | None, time_option(help="With --expiry, in place of --duration.")] = None,
    expiry: Annotated[
        str | None,
        time_option(
            help="In place of --duration: look for a booking as long as from --start to this time."
        ),
    ] = None,
    **keywords: Any,
) -> None:
    """When the path between two end nodes is free, and the earliest times that a demand fits."""
    now_us = wall_clock_us()
    keywords["share"] = options.share_of(keywords["share"])
    given = {name: value for name, value in keywords.items() if value is not None}
    wanted = given or (duration, start, expiry) != (None, None, None)
    if wanted and not ("min_fidelity" in given and given.keys() & {"instances", "share"}):
        raise BadArgument(
            "to find a window for a demand, give --instances and --min-fidelity; "
            "--share may stand for --instances"
        )
    length_us = _length_given(duration, start, expiry, begins, now_us)
    period = times.period(next(t for t in (begins, start, "now") if t is not None), ends, now_us)
    if period.until_us <= now_us:
        raise BadArgument(f"--to is {local_time(period.until_us)}, which has passed")

    request = requests.Free(source=source, destination=destination, **dict(period))
    view, demand = await call.connection.ask(request, views.FreeView), None
    if wanted:
        # The terms start a little ahead, where the daemon needs no peer to be connected.
        lead_us = (call.connection.welcome.offset + 3) * call.interval_us
        start_us = max(period.from_us, now_us + lead_us)

        def starting(start_us: int, length_us: int) -> requests.Terms:
            start_us = first_whole_interval(start_us, call.interval_us) * call.interval_us
            first, last = to_datetime(start_us), to_datetime(start_us + length_us)
            return terms(now_us, destination, source=source, start=first, expiry=last, **given)

        if length_us is None:
            # Maintenance at the start would be counted as time that the demand needs.
            clear = (r.from_us for r in view.room if r.until_us > start_us and not r.maintenance)
            length_us = await _sensible_length(call, starting(max(next(clear, 0), start_us), 1))
        demand = starting(start_us, length_us)
        request = request.model_copy(update={"demand": demand})
        view = await call.connection.ask(request, views.FreeView)
    if view.truncated and view.room:
        note(f"cut off at {local_time(view.room[-1].until_us)}; a later --from shows the rest")
    call.show(view, layout(view, demand))
    exit_unless(not wanted or bool(view.windows))


def _length_given(
    duration: str | None, start: str | None, expiry: str | None, begins: str | None, now_us: int
) -> int | None:
    if expiry is None:
        if start is not None and begins is not None:
            raise BadArgument("without --expiry, --start and --from mean the same; give one")
        return None if duration is None else times.length("--duration", duration)
    if duration is not None:
        raise BadArgument("--duration and --expiry each give the window's length; give one")
    first = ("the time now", now_us)
    if start is not None:
        first = ("--start", times.moment("--start", start, now_us))
        times.check_start(first[1], now_us)
    elif begins is not None and not times.is_relative(expiry):
        first = ("--from", times.moment("--from", begins, now_us))
    expiry_us = times.expiry(expiry, now_us)
    times.check_order(*first, "--expiry", expiry_us, expiry)
    return expiry_us - first[1]


async def _sensible_length(call: Invocation, too_short: requests.Terms) -> int:
    """Twice what the demand needs on an idle path, so that it leaves half of it to others."""
    if too_short.share is not None:
        # It has no count that a length could follow from.
        return HOUR_US
    view = await call.connection.ask(requests.Quote(demand=too_short), views.QuoteView)
    if view.reason is None or view.reason.earliest_expiry_us is None:
        # No length helps, and `free` will say why.
        return HOUR_US
    start_us = view.reason.earliest_start_us or too_short.start_us or 0
    needed_us = view.reason.earliest_expiry_us - start_us
    return max(-(-2 * needed_us // MINUTE_US) * MINUTE_US, SHORTEST_US)
