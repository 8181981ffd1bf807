"""What came of a demand and why, laid out for people."""

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from agents.ctl.formatting import Facts, table_of_facts, table_of_rows, text
from agents.display.values import amount, local_time, path_text, percent, period_text
from arqond.protocol.views import ExplanationView, OutageView, RevisionView

LONGEST_COUNT = 999_999_999
"""With longer ones the table would not fit 80 columns."""


def explanation(view: ExplanationView) -> RenderableType:
    parts: list[RenderableType] = [Text("\n").join(map(text, view.sentences))]
    if view.revisions:
        parts += [Text(), _table(view.revisions)]
    for facts in (_events(view.revisions), _forecast(view)):
        if facts:
            parts += [Text(), table_of_facts(facts)]
    return Group(*parts)


def _table(revisions: tuple[RevisionView, ...]) -> Table:
    return table_of_rows(
        [
            ">rev",
            *(f">attempts\n{word}" for word in ("promised", "scheduled", "run")),
            *(f">packets\n{word}" for word in ("expected", "reported")),
            ">outages",
        ],
        (
            (
                each.revision,
                *map(_count, (each.attempts_promised, each.attempts_scheduled, each.attempts_run)),
                *map(_count, (each.packets_expected, each.packets_reported)),
                len(each.outages),
            )
            for each in revisions
        ),
    )


def _events(revisions: tuple[RevisionView, ...]) -> Facts:
    facts: Facts = []
    path = None
    for each in revisions:
        lines = [each.reason] if each.reason else []
        if path not in (None, each.path):
            lines.append(f"moved to {path_text(each.path)}")
        path = each.path
        lines += map(_outage, each.outages)
        lines += (
            f"{name} skipped {count:,} of its attempts" for name, count in each.skipped.items()
        )
        if lines:
            facts.append((f"revision {each.revision}", Text("\n").join(map(text, lines))))
    return facts


def _outage(view: OutageView) -> str:
    if view.until_us is None:
        when = f"since {local_time(view.from_us)}"
    elif view.until_us == view.from_us:
        when = local_time(view.from_us)
    else:
        when = period_text(view.from_us, view.until_us)
    return f"{when}: {view.message}"


def _forecast(view: ExplanationView) -> Facts:
    if view.chance is None:
        return []
    chance = _chance(view.chance)
    if view.chance_without_bonus is not None and _chance(view.chance_without_bonus) != chance:
        chance += f", or {_chance(view.chance_without_bonus)} without bonus time"
    finish_us = view.expected_finish_us
    return [
        ("chance in time", chance),
        (
            "expected finish",
            "not before its expiry" if finish_us is None else local_time(finish_us),
        ),
        ("expiry", local_time(view.demand.expiry_us)),
    ]


def _chance(value: float) -> str:
    """With the bounds that the daemon's sentences use: a forecast is never a certainty."""
    return "<1%" if value < 0.01 else ">99%" if value > 0.99 else percent(value)


def _count(value: float | None) -> str | None:
    if value is None:
        return None
    return f"{value:.3g}" if value > LONGEST_COUNT else amount(value)
