"""The daemon's answers, laid out for people."""

from collections.abc import Iterable, Sequence

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from agents.client.terms import Difference, existing_note
from agents.ctl.formatting import (
    Facts,
    duration,
    packets_shown,
    table_of_facts,
    table_of_rows,
    text,
)
from agents.timetable import attempts_of
from agents.units import moment_text
from arqond.model.schedule import ComponentSchedule
from arqond.protocol.views import (
    AgreementView,
    CapabilitiesView,
    DemandView,
    NodeView,
    QuoteView,
    ReasonView,
    StatusView,
)

_ALLOCATION = {False: "minimal", True: "bonus"}


def status(view: StatusView) -> Table:
    counts = ", ".join(f"{count} {name}" for name, count in view.demands.items() if count)
    down = view.components_up < view.components
    return table_of_facts(
        [
            ("running for", duration(view.now_us - view.started_us)),
            ("policy", f"{view.policy}, {view.admission} admission"),
            (
                "interval",
                f"{duration(view.interval_us)}; {view.current_interval} runs, "
                f"{view.open_interval} is open",
            ),
            (
                "schedules",
                text(
                    f"{view.published_intervals} published, {view.late_schedules} late, "
                    f"{view.unacknowledged_schedules} unacknowledged",
                    "red" if view.late_schedules else "",
                ),
            ),
            ("safe downtime", duration(view.safe_downtime_us)),
            (
                "components",
                text(f"{view.components_up} of {view.components} up", "yellow" if down else ""),
            ),
            ("demands", counts or "none"),
            ("admitting", text("no: drained", "yellow") if view.drained else "yes"),
            (
                "storage",
                "ok" if view.storage_ok else text("failing: new demands are refused", "red"),
            ),
        ]
    )


def nodes(views: Iterable[NodeView]) -> Table:
    def state(node: NodeView) -> Text:
        if node.fault:
            return text(node.fault + ", drained" * node.drained, "red")
        return text("drained", "yellow") if node.drained else text("up", "green")

    return table_of_rows(
        ["name", "kind", "hub", "state", ">load", ">rate (Hz)", ">fidelity", ">clock offset"],
        (
            (
                node.name,
                node.kind,
                None if node.peer == node.name else node.peer,
                state(node),
                f"{node.load:.0%}",
                None if node.rate_hz is None else f"{node.rate_hz:.6g}",
                None if node.fidelity is None else f"{node.fidelity:.4f}",
                None if node.clock_offset_us is None else duration(node.clock_offset_us),
            )
            for node in views
        ),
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


def capabilities(view: CapabilitiesView) -> RenderableType:
    routes = table_of_rows(
        ["path", ">rate (Hz)", ">fidelity", ">set-up"],
        (
            (_path(r.path), f"{r.rate_hz:.6g}", f"{r.fidelity:.4f}", duration(r.setup_us))
            for r in view.routes
        ),
    )
    return Group(routes if view.routes else text("no usable path"), text(f"version {view.version}"))


def schedule(view: ComponentSchedule, limit: int) -> RenderableType:
    busy = int((view.end_us - view.start_us).sum()) / view.interval_us
    summary = text(
        f"{view.component}, interval {view.interval} from {moment_text(view.begins_us)}: "
        f"{len(view)} attempts, {int(view.bonus.sum())} of them bonus, {busy:.0%} busy"
    )
    if not len(view):
        return summary
    attempts = table_of_rows(
        [">id", ">start (s)", ">end (s)", "kind", ">demand", "path"],
        (
            (
                attempt.id,
                f"{(attempt.start_us - view.begins_us) / 1e6:.6f}",
                f"{(attempt.end_us - view.begins_us) / 1e6:.6f}",
                "calibration" if attempt.demand is None else _ALLOCATION[attempt.bonus],
                attempt.demand,
                attempt.task.calibration or _path(attempt.task.path),
            )
            for attempt in attempts_of(view, 0, limit)
        ),
    )
    more = [text(f"and {len(view) - limit} more; see --limit")] if len(view) > limit else []
    return Group(summary, attempts, *more)


def _packets(view: DemandView, joint: str) -> str:
    count, end = packets_shown(view)
    return f"{count}{joint}{view.instances}" + (f" at {end}" if end else "")


def _agreement(view: AgreementView | None, interval_us: int) -> Facts:
    if view is None:
        return []
    return [
        ("revision", view.revision),
        ("path", _path(view.path)),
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


def _path(path: Sequence[str]) -> str:
    return " > ".join(path)
