"""The daemon and its components, laid out for people."""

from collections.abc import Sequence

import numpy as np
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from agents.ctl.formatting import table_of_facts, table_of_rows, text
from agents.display.values import duration, path_text
from agents.timetable import Attempt, attempts_of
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
    at_risk = f"{counted(view.at_risk, 'booking')} could not be served as the network is now"
    return table_of_facts(
        [
            ("running for", duration(view.now_us - view.started_us)),
            ("policy", f"{view.policy}, {view.admission} admission"),
            (
                "interval",
                f"{duration(view.interval_us)}; number {view.current_interval} is running, "
                f"new demands can start in {view.open_interval}",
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
                "load",
                text("overloaded: quotes and new demands must wait", "red")
                if view.overloaded
                else None,
            ),
            ("connections", text(view.connection_fault, "red") if view.connection_fault else None),
            (
                "storage",
                "ok" if view.storage_ok else text("failing: new demands are refused", "red"),
            ),
        ]
    )


def nodes(views: Sequence[NodeView]) -> Table:
    def state(node: NodeView) -> Text:
        if node.fault:
            return text(node.fault + ", drained" * node.drained, "red")
        if node.maintenance:
            return text(f"in maintenance ({node.maintenance})" + ", drained" * node.drained, "cyan")
        return text("drained", "yellow") if node.drained else text("up", "green")

    def channels(node: NodeView) -> Text:
        if node.channels_in_use < node.channels:
            return text(f"{node.channels_in_use} of {node.channels}", "yellow")
        return text(node.channels)

    extended = any(node.channels > 1 or node.features for node in views)
    joined = any(node.beside for node in views)
    return table_of_rows(
        ["name", "kind", "hub", "state", ">load", ">rate (Hz)", ">fidelity", ">clock offset"]
        + [">channels", "features"] * extended
        + ["programs beside"] * joined,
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
                *((channels(node), ", ".join(node.features)) if extended else ()),
                *([", ".join(node.beside)] if joined else ()),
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
    busy = _busy_by_channel(view)
    several = len(busy) > 1 or 0 not in busy
    loads = ", ".join(
        f"{share:.0%} busy" + f" on channel {channel}" * several for channel, share in busy.items()
    )
    summary = text(
        f"{view.component}, interval {view.interval} from {moment_text(view.begins_us)}: "
        f"{len(view)} attempts, {int(view.bonus.sum())} of them bonus, {loads}"
    )
    if not len(view):
        return summary
    attempts = table_of_rows(
        [">id", ">start (s)", ">end (s)", *[">channel"] * several, "kind", ">demand", "path"],
        (
            (
                attempt.id,
                f"{(attempt.start_us - view.begins_us) / 1e6:.6f}",
                f"{(attempt.end_us - view.begins_us) / 1e6:.6f}",
                *["all" if attempt.demand is None else attempt.channel] * several,
                _kind(attempt),
                attempt.demand,
                attempt.task.calibration or path_text(attempt.task.path),
            )
            for attempt in attempts_of(view, 0, limit)
        ),
    )
    more = [text(f"and {len(view) - limit} more; see --limit")] if len(view) > limit else []
    return Group(summary, attempts, *more)


def _busy_by_channel(view: ComponentSchedule) -> dict[int, float]:
    """A calibration counts on every channel."""
    lengths_us = np.bincount(view.task, view.end_us - view.start_us, len(view.tasks))
    channels = {task.channel for task in view.tasks} or {0}
    busy = dict.fromkeys(sorted(channels), 0.0)
    for task, length_us in zip(view.tasks, lengths_us.tolist(), strict=True):
        for channel in channels if task.demand is None else [task.channel]:
            busy[channel] += length_us / view.interval_us
    return busy


def _kind(attempt: Attempt) -> str:
    if attempt.demand is None:
        return "calibration"
    return _ALLOCATION[attempt.bonus] + ", stream" * attempt.stream
