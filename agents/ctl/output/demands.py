"""Demands, laid out for people."""

from collections.abc import Sequence

from rich.console import Group, RenderableType
from rich.text import Text

from agents.client.terms import Difference, existing_note, is_open_ended
from agents.ctl.formatting import Facts, standing, table_of_facts, table_of_rows, text
from agents.ctl.output import decisions
from agents.display.values import (
    amount,
    duration,
    kind_text,
    local_time,
    packets_shown,
    packets_wanted,
    reason_code,
)
from agents.units import moment_text
from arqond.model.demand import Status
from arqond.model.reason import Code
from arqond.protocol.views import DemandView

_TROUBLE = (Code.BREACHED, Code.LOW_YIELD, Code.ATTEMPTS_SKIPPED)


def demands(views: Sequence[DemandView], now_us: int) -> RenderableType:
    if not views:
        return text("no demands")
    streams = any(view.stream for view in views)
    return table_of_rows(
        [
            ">id",
            "status",
            "source",
            "destination",
            ">packets",
            *(["kind", ">packets/s"] if streams else []),
            ">expires in",
            "start",
            "session",
            "reason",
        ],
        (
            (
                view.id,
                _standing(view),
                view.source,
                view.destination,
                _packets(view, "/"),
                *((kind_text(view), _rate(view)) if streams else ()),
                None
                if view.status.ended or is_open_ended(view)
                else duration(view.expiry_us - now_us),
                local_time(max(view.start_us or 0, view.submitted_us)),
                view.session,
                view.reason and reason_code(view.reason),
            )
            for view in views
        ),
    )


def demand(
    view: DemandView, interval_us: int, found: Sequence[Difference] = (), preempt: bool = False
) -> RenderableType:
    reports = ", ".join(f"{name}: {count}" for name, count in view.reported.items())
    packet = f"{view.pairs} pairs in {duration(view.window_us)}" if view.pairs > 1 else "1 pair"
    facts: Facts = [
        ("demand", view.id),
        ("status", _standing(view)),
        ("note", text(existing_note(view.id, found), "yellow") if found else None),
        ("between", f"{view.source} and {view.destination}"),
        ("run by", ", ".join(f"{program} on {end}" for end, program in view.beside.items())),
        ("kind", kind_text(view)),
        ("packet", f"{packet} of fidelity {view.min_fidelity:g} or more"),
        ("minsep", duration(view.minsep_us)),
        ("packets", _packets(view, " of ") + (f" ({reports})" if reports else "")),
        ("start", None if view.start_us is None else moment_text(view.start_us)),
        ("expiry", "none" if is_open_ended(view) else moment_text(view.expiry_us)),
        ("session", view.session),
        *((f"metadata {key}", value) for key, value in view.metadata.items()),
    ]
    facts += decisions.agreement(view.agreement, interval_us, view.stream, view.share)
    facts += decisions.reason(view.reason)
    if _is_explained(view):
        facts.append(("see also", f"arqonctl explain {view.id}"))
    if view.displaced or (preempt and view.agreement):
        facts += decisions.displaced("made way", view.displaced)
    table = table_of_facts(facts)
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


def _is_explained(view: DemandView) -> bool:
    """Whether it has missed, or is in trouble."""
    if view.status.ended:
        return view.status in (Status.EXPIRED, Status.CANCELLED)
    return view.reason is not None and view.reason.code in _TROUBLE


def _standing(view: DemandView) -> Text:
    return standing(view.status, view.reason.code if view.reason else None)


def _rate(view: DemandView) -> str | None:
    """What the promised attempts should give, which for a share of 0 is nothing."""
    rate_hz = view.agreement and view.agreement.packet_rate_hz
    return amount(rate_hz) if rate_hz and not view.status.ended else None


def _packets(view: DemandView, joint: str) -> str:
    count, end = packets_shown(view)
    wanted = packets_wanted(view)
    return f"{count}{'' if wanted is None else f'{joint}{wanted}'}" + (f" at {end}" if end else "")
