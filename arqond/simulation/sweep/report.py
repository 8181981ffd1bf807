"""A sweep's progress and results, for people and for scripts."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, replace
from itertools import compress
from typing import Any, TypeVar

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

from arqond.simulation.engine.tally import Totals
from arqond.simulation.scenario.study import FROM_FILE, Run
from arqond.simulation.sweep.measures import MEASURES, allowed_misses, grouped, summed
from arqond.wording import counted

Item = TypeVar("Item")

_COUNTS = "submitted failed rejected accepted satisfied missed cancelled"
_COMPARED = "share_accepted share_satisfied satisfied_per_day service_to_expiry"
_FATES = ["share_kept", "share_moved", "share_cancelled"]


def with_progress(items: Iterable[Item], total: int, title: str) -> Iterator[Item]:
    """On standard error, and only if that is a terminal."""
    console = Console(stderr=True)
    columns = *Progress.get_default_columns(), MofNCompleteColumn(), TimeElapsedColumn()
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        yield from bar.track(items, total, description=title)


def as_json(results: Mapping[Run, Totals]) -> dict[str, Any]:
    settings = [
        {key: value for key, value in asdict(setting).items() if key != "seed"}
        | {"runs": len(runs), "totals": asdict(summed(runs))}
        | {name: (found := each.of(runs)) and asdict(found) for name, each in MEASURES.items()}
        for setting, runs in _by_setting(results).items()
    ]
    return {"runs": len(results), **asdict(summed([*results.values()])), "settings": settings}


def as_table(results: Mapping[Run, Totals]) -> list[list[str]]:
    """The first row has the titles. One setting is shown in full; several are compared."""
    groups, runs = _by_setting(results), [*results.values()]
    failing = any(totals.kept < totals.accepted for totals in runs)
    if len(groups) == 1:
        measures = [each for name, each in MEASURES.items() if failing or name not in _FATES]
        return [[*_labels(groups, every=True), ""], *([m.title, m.shown(runs)] for m in measures)]
    measures = [MEASURES[name] for name in _COMPARED.split() + _FATES * failing]
    return [["", *(measure.title for measure in measures)]] + [
        [label, *(measure.shown(group) for measure in measures)]
        for label, group in zip(_labels(groups), groups.values(), strict=True)
    ]


def summary(results: Mapping[Run, Totals]) -> Iterator[str]:
    totals = summed([*results.values()])
    counts = ", ".join(f"{getattr(totals, name):,} {name}" for name in _COUNTS.split())
    yield f"{counted(len(results), 'run')}, {round(totals.days, 4):,g} days counted: {counts}."
    if len(results) > len(_by_setting(results)):
        yield "In brackets: 95% confidence intervals over the seeds."


def warnings(results: Mapping[Run, Totals]) -> Iterator[str]:
    totals = summed([*results.values()])
    if not totals.sessions:
        yield (
            "no two end nodes were given an application; see the shares in [load], windows and "
            "fidelities"
        )
    elif totals.failed > totals.submitted / 2:
        yield (
            "most demands failed before admission: they were too large for their paths, or a "
            "path was down"
        )
    if totals.low_yield:
        yield (
            f"{totals.low_yield:,} of {totals.accepted:,} accepted demands were told that their "
            "path yields too little"
        )
    for setting, runs in _by_setting(results).items():
        totals = summed(runs)
        allowed = allowed_misses(totals.accepted, setting.service_error)
        if (unannounced := totals.missed - totals.breached) > allowed:
            yield (
                f"{_labels([setting], every=True)[0]}: {unannounced:,} demands missed without "
                f"warning, and bad luck within the service error explains at most {allowed:,}"
            )


def _by_setting(results: Mapping[Run, Totals]) -> dict[Run, list[Totals]]:
    return grouped(results, lambda run: replace(run, seed=0))


def _labels(settings: Iterable[Run], every: bool = False) -> list[str]:
    """Of what differs between them, or of everything."""
    rows = [
        (
            run.network if run.network != FROM_FILE else "",
            run.policy.value,
            f"bonus {'on' if run.bonus else 'off'}",
            f"error {run.service_error:g}",
            f"{run.failures_per_day:g} failures a day" if run.failures_per_day or not every else "",
        )
        for run in settings
    ]
    shown = [every or len(set(column)) > 1 for column in zip(*rows, strict=True)]
    return [", ".join(filter(None, compress(row, shown))) for row in rows]
