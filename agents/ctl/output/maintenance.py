"""Planned outages, laid out for people."""

from collections.abc import Sequence

from rich.console import RenderableType
from rich.table import Table

from agents.ctl.formatting import Facts, table_of_facts, table_of_rows, text
from agents.ctl.output import decisions
from agents.display.values import duration, local_time, period_text
from arqond.protocol.requests import AddMaintenance
from arqond.protocol.views import MaintenanceAddedView, MaintenanceView


def listing(views: Sequence[MaintenanceView], now_us: int) -> RenderableType:
    def upcoming(view: MaintenanceView) -> str:
        if not view.periods:
            return "over"
        from_us = view.periods[0].from_us
        return local_time(from_us) + " (under way)" * (from_us <= now_us)

    if not views:
        return text("no maintenance")
    return table_of_rows(
        ["name", "components", "next", ">lasts", "repeat", "set by"],
        (
            (
                view.name,
                ", ".join(view.components),
                upcoming(view),
                duration(view.duration_us),
                _repeat(view),
                "network file" if view.in_file else "arqonctl",
            )
            for view in views
        ),
    )


def added(request: AddMaintenance, view: MaintenanceAddedView) -> Table:
    """The request is read back, so that a time that was meant otherwise is seen."""
    facts: Facts = [
        ("would add" if request.preview else "added", request.name),
        ("components", ", ".join(request.components)),
        ("time", period_text(request.start_us, request.start_us + request.duration_us)),
        ("repeat", _repeat(request)),
    ]
    label = "would make way" if request.preview else "made way"
    facts += decisions.displaced(label, view.displaced)
    if view.attempts_until_us is not None:
        warning = (
            "schedules that can no longer change may have attempts until "
            f"{local_time(view.attempts_until_us)}; do not begin the work before then"
        )
        facts.append(("warning", text(warning, "red")))
    return table_of_facts(facts)


def _repeat(outage: AddMaintenance | MaintenanceView) -> str | None:
    return outage.repeat and f"{outage.repeat} in {outage.timezone}"
