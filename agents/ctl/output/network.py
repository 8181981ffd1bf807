"""The daemon and its components, laid out for people."""

from collections.abc import Iterable

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from agents.ctl.formatting import (
    duration,
    path_text,
    table_of_facts,
    table_of_rows,
    text,
)
from agents.timetable import attempts_of
from agents.units import moment_text
from arqond.model.schedule import ComponentSchedule
from arqond.protocol.views import (
    CapabilitiesView,
    NodeView,
    StatusView,
)
from arqond.wording import counted

_ALLOCATION = {False: "minimal", True: "bonus"}


def status(view: StatusView) -> Table:
    counts = ", ".join(f"{count} {name}" for name, count in view.demands.items() if count)
    down = view.components_up + view.in_maintenance < view.components
    planned = f", {view.in_maintenance} in maintenance" if view.in_maintenance else ""
    at_risk = f"{counted(view.at_risk, 'booking')} would not hold as things stand"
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
                text(
                    f"{view.components_up} of {view.components} up{planned}",
                    "yellow" if down else "",
                ),
            ),
            ("demands", counts or "none"),
            ("at risk", text(at_risk, "red") if view.at_risk else None),
            *(
                ("calibration", text(f"{name} is not run: {why}", "red"))
                for name, why in view.calibration_faults.items()
            ),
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
        if node.maintenance:
            return text(f"in maintenance ({node.maintenance})" + ", drained" * node.drained, "cyan")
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


def capabilities(view: CapabilitiesView) -> RenderableType:
    routes = table_of_rows(
        ["path", ">rate (Hz)", ">fidelity", ">set-up"],
        (
            (path_text(r.path), f"{r.rate_hz:.6g}", f"{r.fidelity:.4f}", duration(r.setup_us))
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
                attempt.task.calibration or path_text(attempt.task.path),
            )
            for attempt in attempts_of(view, 0, limit)
        ),
    )
    more = [text(f"and {len(view) - limit} more; see --limit")] if len(view) > limit else []
    return Group(summary, attempts, *more)
