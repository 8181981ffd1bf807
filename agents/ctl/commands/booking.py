"""The commands that ask for room, change what was asked, and give it back."""

import uuid
from dataclasses import asdict
from datetime import datetime
from typing import Annotated, Any

import typer

from agents.client.terms import amendment, differences, existing_note, terms
from agents.ctl import consent, options, polling, times
from agents.ctl.command import Exit, Invocation, command, exit_unless, note
from agents.ctl.formatting import table_of_facts, text
from agents.ctl.options import DemandId, Destination, Source, Wait, Yes, time_option
from agents.ctl.output import decisions, demands
from agents.errors import BadArgument, Refused
from agents.units import to_datetime, wall_clock_us
from arqond.model.demand import Status
from arqond.protocol import requests, views

app = typer.Typer()


def term_options(
    source: Source,
    destination: Destination,
    min_fidelity: Annotated[float, options.MIN_FIDELITY],
    instances: options.Instances = None,
    expiry: Annotated[
        str | None,
        time_option(
            help=(
                "The deadline: from now (90s, 2h), or such as 2030-01-31T18:00. Only --share 0 "
                "needs none."
            )
        ),
    ] = None,
    stream: options.Stream = None,
    share: options.Share = None,
    pairs: Annotated[int, options.PAIRS] = 1,
    window: options.Window = None,
    minsep: Annotated[str, options.MINSEP] = "0s",
    start: Annotated[str | None, time_option(help="Reserve from this time on.")] = None,
    service_error: options.ServiceError = None,
) -> None:
    """What `quote` and `submit` both take."""


@command(app, term_options)
async def quote(
    call: Invocation,
    preempt: Annotated[
        bool, typer.Option("--preempt", help="Name the demands that would have to make way.")
    ] = False,
    **keywords: Any,
) -> None:
    """The decision that a demand would get now. It books nothing."""
    request = requests.Quote(demand=await _terms(call, **keywords), preempt=preempt or None)
    view = await call.connection.ask(request, views.QuoteView)
    call.show(view, decisions.quote(view, request.demand, call.interval_us, preempt))
    exit_unless(view.status == Status.ACCEPTED)


@command(app, term_options)
async def submit(
    call: Invocation,
    session: Annotated[
        str, typer.Option(help="A name for the demand. Both ends may submit it under this name.")
    ] = "",
    metadata: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="Passed on to both end nodes; may be repeated."),
    ] = None,
    wait: Wait = False,
    preempt: Annotated[
        bool, typer.Option("--preempt", help="Pause or cancel other demands if need be.")
    ] = False,
    yes: Yes = False,
    **keywords: Any,
) -> None:
    """Submit a demand for an end node, and wait for the decision."""
    asked = await _terms(call, session=session, metadata=_pairs(metadata or []), **keywords)
    if preempt:
        quoted = await call.connection.ask(
            requests.Quote(demand=asked, preempt=True), views.QuoteView
        )
        await consent.obtain(decisions.preview(quoted), "Submit it?", yes)
    request = requests.Submit(key=uuid.uuid4().hex, demand=asked, preempt=preempt or None)
    view = await call.connection.ask(request, views.DemandView)
    if found := differences(asked, view, wall_clock_us()):
        note(existing_note(view.id, found))
    followed = False
    try:
        view = await (polling.end if wait else polling.decision)(call.connection, view)
        followed = True
    finally:
        if not followed:
            typer.echo(
                f"demand {view.id} goes on; `arqonctl terminate {view.id}` ends it", err=True
            )
    call.show(
        view.model_dump(mode="json") | {"differences": [asdict(each) for each in found]},
        demands.demand(view, call.interval_us, found, preempt),
    )
    exit_unless(view.status == Status.SATISFIED or not view.status.ended)


@command(app)
async def amend(
    call: Invocation,
    demand_id: DemandId,
    instances: Annotated[
        int | None, typer.Option("--instances", "-n", help="The new total of packets.")
    ] = None,
    share: Annotated[
        str | None,
        typer.Option(metavar="PART", help="The new share of the path's time (0.25 or 25%)."),
    ] = None,
    start: Annotated[str | None, time_option(help="The new start.")] = None,
    expiry: Annotated[
        str | None,
        time_option(help="The new deadline: from now (90s, 2h), or such as 2030-01-31T18:00."),
    ] = None,
) -> None:
    """Change a demand. If the new terms do not fit, it stays as it was."""
    held = await call.connection.ask(requests.GetDemand(demand=demand_id), views.DemandView)
    now_us = wall_clock_us()
    begins, ends = _start(start, now_us), _expiry(expiry, now_us)
    part = options.share_of(share)
    request = amendment(now_us, held, instances=instances, start=begins, expiry=ends, share=part)
    if request.start_us is not None and request.start_us != held.start_us:
        times.check_start(request.start_us, now_us)
    try:
        view = await call.connection.ask(request, views.DemandView)
    except Refused as error:
        if error.reason is None:
            raise
        refusal = {"code": error.code, "message": error.message}
        verdict = ("amendment", text(f"rejected; demand {demand_id} stays as it was", "red"))
        call.show(
            {"error": refusal | {"reason": error.reason.model_dump(mode="json")}},
            table_of_facts([verdict, *decisions.reason(error.reason)]),
        )
        raise typer.Exit(Exit.NOT_GRANTED) from None
    call.show(view, demands.demand(view, call.interval_us))


@command(app)
async def terminate(call: Invocation, demand_id: DemandId) -> None:
    """End a demand, and free the time that it had reserved."""
    view = await call.connection.ask(requests.Terminate(demand=demand_id), views.DemandView)
    call.show(view, text(f"demand {view.id} is {view.status}"))


async def _terms(
    call: Invocation, start: str | None, expiry: str | None, share: str | None, **given: Any
) -> requests.Terms:
    now_us, part = wall_clock_us(), options.share_of(share)
    if (given["instances"] is None) == (part is None):
        raise BadArgument("give --instances or --share" + ", not both" * (part is not None))
    if expiry is None and part != 0:
        raise BadArgument("give --expiry; only --share 0 may go without")
    begins, ends = _start(start, now_us), _expiry(expiry, now_us)
    asked = terms(now_us, start=begins, expiry=ends, share=part, **given)
    if asked.start_us is None:
        return asked
    # A session's second submission may come days after its start.
    if not (times.long_past(asked.start_us, now_us) and await _session_is_live(call, asked)):
        times.check_start(asked.start_us, now_us)
    return asked


async def _session_is_live(call: Invocation, asked: requests.Terms) -> bool:
    wanted = ({asked.source, asked.destination}, asked.session)
    return bool(asked.session) and any(
        ({view.source, view.destination}, view.session) == wanted
        for view in await call.connection.list_demands()
    )


def _start(start: str | None, now_us: int) -> datetime | None:
    return None if start is None else to_datetime(times.term("--start", start, now_us))


def _expiry(expiry: str | None, now_us: int) -> datetime | None:
    return None if expiry is None else to_datetime(times.expiry(expiry, now_us))


def _pairs(entries: list[str]) -> dict[str, str]:
    for entry in entries:
        if "=" not in entry:
            raise BadArgument(f"--metadata takes KEY=VALUE, not {entry[:40]!r}")
    return dict(entry.split("=", 1) for entry in entries)
