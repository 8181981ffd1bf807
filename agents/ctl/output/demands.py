"""Demands and the decisions on them, laid out for people."""

from collections.abc import Sequence

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from agents.client.terms import Difference, existing_note
from agents.ctl.formatting import (
    Facts,
    duration,
    packets_shown,
    path_text,
    table_of_facts,
    table_of_rows,
    text,
)
from agents.units import moment_text
from arqond.protocol.views import (
    AgreementView,
    DemandView,
    QuoteView,
    ReasonView,
)


def demands(views: Sequence[DemandView], now_us: int) -> RenderableType:
    if not views:
        return text("no demands")
    return table_of_rows(
        [">id", "status", "source", "destination", ">packets", ">expires in", "session", "reason"],
        (
            (
                view.id,
                view.status,
                view.source,
                view.destination,
                _packets(view, "/"),
                None if view.status.ended else duration(view.expiry_us - now_us),
                view.session,
                view.reason and view.reason.code,
            )
            for view in views
        ),
    )


def demand(view: DemandView, interval_us: int, found: Sequence[Difference] = ()) -> RenderableType:
    reports = ", ".join(f"{name}: {count}" for name, count in view.reported.items())
    packet = f"{view.pairs} pairs in {duration(view.window_us)}" if view.pairs > 1 else "1 pair"
    facts: Facts = [
        ("demand", view.id),
        ("status", view.status),
        ("note", text(existing_note(view.id, found), "yellow") if found else None),
        ("between", f"{view.source} and {view.destination}"),
        ("packet", f"{packet} of fidelity {view.min_fidelity:g} or more"),
        ("minsep", duration(view.minsep_us)),
        ("packets", _packets(view, " of ") + (f" ({reports})" if reports else "")),
        ("start", None if view.start_us is None else moment_text(view.start_us)),
        ("expiry", moment_text(view.expiry_us)),
        ("session", view.session),
        *((f"metadata {key}", value) for key, value in view.metadata.items()),
    ]
    table = table_of_facts(facts + _agreement(view.agreement, interval_us) + _reason(view.reason))
    if not view.history:
        return table
    history = table_of_rows(
        ["time", "status", ">revision", "reason"],
        (
            (
                moment_text(change.at_us),
                change.status,
                change.revision,
                change.reason and change.reason.message,
            )
            for change in view.history
        ),
    )
    return Group(table, Text(), history)


def quote(view: QuoteView, interval_us: int) -> Table:
    verdict: Facts = [("would be", view.status)]
    return table_of_facts(verdict + _agreement(view.agreement, interval_us) + _reason(view.reason))


def _packets(view: DemandView, joint: str) -> str:
    count, end = packets_shown(view)
    return f"{count}{joint}{view.instances}" + (f" at {end}" if end else "")


def _agreement(view: AgreementView | None, interval_us: int) -> Facts:
    if view is None:
        return []
    return [
        ("revision", view.revision),
        ("path", path_text(view.path)),
        (
            "attempts",
            f"{view.attempts_per_interval} an interval, of {duration(view.attempt_us)}, "
            f"each with a {view.success_probability:.3g} chance of a packet",
        ),
        ("served from", moment_text(view.first_interval * interval_us)),
        ("served until", moment_text((view.last_interval + 1) * interval_us)),
        ("service error", f"{view.service_error:g}"),
    ]


def _reason(view: ReasonView | None) -> Facts:
    if view is None:
        return []
    facts: Facts = [("reason", f"{view.message} ({view.code})")]
    if view.bottleneck is not None:
        load = "" if view.load is None else f", {view.load:.0%} reserved"
        facts.append(("bottleneck", view.bottleneck + load))
    if view.earliest_expiry_us is not None:
        facts.append(("earliest expiry", moment_text(view.earliest_expiry_us)))
    return facts + [
        ("counter-offer", f"--instances {offer.instances} --expiry {moment_text(offer.expiry_us)}")
        for offer in view.offers
    ]
