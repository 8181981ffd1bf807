"""Figures of a sweep. This is the only module that needs matplotlib."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from arqond.model.settings import Policy
from arqond.reading.errors import FileError
from arqond.simulation.measures import MEASURES, Measure, grouped
from arqond.simulation.study import Run
from arqond.simulation.tally import Moment, Totals

_COLOURS = {Policy.DIRECT: "#d55e00", Policy.PACKED: "#0072b2"}
_BY_SERVICE_ERROR = (
    "share_accepted satisfied_per_day share_satisfied service_to_expiry share_bonus egi_load"
)
_BY_FAILURES = (
    "share_kept share_moved share_cancelled share_satisfied satisfied_per_day share_accepted"
)
_BINS = 48


def plot_sweep(results: Mapping[Run, Totals], path: Path) -> None:
    """Against the rate of failures if that varies, else the service error. Networks are pooled."""
    by_failures = len({run.failures_per_day for run in results}) > 1
    many_errors = by_failures and len({run.service_error for run in results}) > 1
    lines: dict[tuple[Policy, bool, float], dict[Run, Totals]] = {}
    for run, totals in results.items():
        line = run.policy, run.bonus, run.service_error if many_errors else 0
        lines.setdefault(line, {})[run] = totals
    errors = sorted({error for _, _, error in lines})
    figure = Figure(figsize=(12, 7), layout="constrained")
    for index, name in enumerate((_BY_FAILURES if by_failures else _BY_SERVICE_ERROR).split(), 1):
        axes = figure.add_subplot(2, 3, index, title=MEASURES[name].title)
        for (policy, bonus, error), runs in lines.items():
            points = grouped(runs, lambda r: r.failures_per_day if by_failures else r.service_error)
            label = f"{policy}, bonus {'on' if bonus else 'off'}" + f", {error:g}" * many_errors
            style = "osD^v"[errors.index(error) % 5] + ("-" if bonus else "--")
            _draw(axes, MEASURES[name], points, label, style, _COLOURS[policy])
        axes.set_xlabel("failures a component a day" if by_failures else "service error")
        axes.set_xscale("linear" if by_failures else "log")
        axes.set_ylim(bottom=0)
        axes.grid(alpha=0.3)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=4)
    _save(figure, path)


def plot_timelines(
    timelines: Mapping[Policy, Sequence[Sequence[Moment]]], interval_s: float, path: Path
) -> None:
    """Means over each policy's runs. A demand counts at the time of its submission."""
    figure = Figure(figsize=(12, 3.6), layout="constrained")
    titles = "active tasks", "accepted / submitted", "satisfied / accepted"
    panels = [figure.add_subplot(1, 3, n, title=title) for n, title in enumerate(titles, 1)]
    for policy, runs in timelines.items():
        table = sum(
            np.array([(1, m.tasks, m.submitted, m.accepted, m.satisfied) for m in run])
            for run in runs
        )
        starts = np.arange(0, len(runs[0]), max(len(runs[0]) // _BINS, 1))
        intervals, tasks, submitted, accepted, satisfied = np.add.reduceat(table, starts).T
        hours = (starts + intervals / len(runs) / 2) * interval_s / 3600
        with np.errstate(invalid="ignore"):
            curves = tasks / intervals, accepted / submitted, satisfied / accepted
        for axes, curve in zip(panels, curves, strict=True):
            axes.plot(hours, curve, label=policy.value, color=_COLOURS[policy])
    for axes in panels:
        axes.set(xlabel="hours", ylim=(0, None if axes is panels[0] else 1.05))
        axes.grid(alpha=0.3)
    panels[0].legend()
    _save(figure, path)


def _draw(
    axes: Axes,
    measure: Measure,
    points: dict[float, list[Totals]],
    label: str,
    style: str,
    colour: str,
) -> None:
    found = {x: each for x, runs in sorted(points.items()) if (each := measure.of(runs))}
    axes.plot(
        list(found), [each.value for each in found.values()], style, label=label, color=colour
    )
    for x, each in found.items():
        if each.low is not None and each.high is not None:
            axes.vlines(x, each.low, each.high, colors=colour, alpha=0.5)


def _save(figure: Figure, path: Path) -> None:
    try:
        figure.savefig(path, dpi=100)
    except OSError as error:
        raise FileError(path, f"cannot be written: {error.strerror}") from None
