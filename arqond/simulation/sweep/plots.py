"""Figures of a sweep. This is the only module that needs matplotlib."""

from collections.abc import Mapping, Sequence
from itertools import count, cycle
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from arqond.model.settings import PolicyName
from arqond.reading.errors import writing
from arqond.simulation.engine.tally import Moment, Totals
from arqond.simulation.scenario.study import Run
from arqond.simulation.sweep.measures import MEASURES, Measure, grouped

_COLOURS = dict(zip(PolicyName, cycle(("#0072b2", "#d55e00", "#009e73", "#cc79a7"))))
_SIZES = dict(zip(PolicyName, count(6, 4)))
"""Where the policies agree, the smaller marker lies on the larger."""
_BY_SERVICE_ERROR = (
    "share_accepted satisfied_per_day share_satisfied service_to_expiry share_bonus egi_load"
)
_BY_FAILURES = (
    "share_kept share_moved share_cancelled share_satisfied satisfied_per_day share_accepted"
)
_BINS = 48


class _Line(NamedTuple):
    policy: PolicyName
    bonus: bool
    service_error: float
    """Zero, unless it is what tells the lines apart."""

    @property
    def label(self) -> str:
        error = f", {self.service_error:g}" if self.service_error else ""
        return f"{self.policy}, bonus {'on' if self.bonus else 'off'}{error}"


def plot_sweep(results: Mapping[Run, Totals], path: Path) -> None:
    with writing(path):
        sweep_figure(results).savefig(path, dpi=100)


def sweep_figure(results: Mapping[Run, Totals]) -> Figure:
    """Against the rate of failures if that varies, else the service error. Networks are pooled.

    If neither varies, the settings stand side by side.
    """
    errors = sorted({run.service_error for run in results})
    by_failures = len({run.failures_per_day for run in results}) > 1
    side_by_side = not by_failures and len(errors) == 1

    def line_of(run: Run) -> _Line:
        many_errors = by_failures and len(errors) > 1
        return _Line(run.policy, run.bonus, run.service_error if many_errors else 0)

    def x_of(run: Run) -> float:
        if side_by_side:
            return lines.index(line_of(run))
        return run.failures_per_day if by_failures else run.service_error

    lines = sorted(set(map(line_of, results)), key=lambda line: (-_SIZES[line.policy], line))
    figure = Figure(figsize=(12, 7), layout="constrained")
    for index, name in enumerate((_BY_FAILURES if by_failures else _BY_SERVICE_ERROR).split(), 1):
        axes = figure.add_subplot(2, 3, index, title=MEASURES[name].title)
        for line in lines:
            points = grouped({run: results[run] for run in results if line_of(run) == line}, x_of)
            marker = "osD^v"[errors.index(line.service_error) % 5 if line.service_error else 0]
            _draw(axes, MEASURES[name], points, line, marker)
        if side_by_side:
            axes.set_xticks(range(len(lines)), [line.label.replace(", ", "\n") for line in lines])
            axes.set(xlim=(-0.5, len(lines) - 0.5), xlabel=f"service error {errors[0]:g}")
        elif by_failures:
            axes.set_xlabel("failures a component a day")
        else:
            axes.set(xscale="log", xlabel="service error")
        # From zero, with the margin above taken from that whole height.
        axes.update_datalim([(0, 0)], updatex=False)
        axes.autoscale(axis="y")
        axes.set_ylim(bottom=0)
        axes.grid(alpha=0.3)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=4)
    return figure


def plot_timelines(
    timelines: Mapping[PolicyName, Sequence[Sequence[Moment]]], interval_s: float, path: Path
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
    with writing(path):
        figure.savefig(path, dpi=100)


def _draw(
    axes: Axes, measure: Measure, points: dict[float, list[Totals]], line: _Line, marker: str
) -> None:
    found = {x: each for x, runs in sorted(points.items()) if (each := measure.of(runs))}
    colour = _COLOURS[line.policy]
    axes.plot(
        list(found),
        [each.value for each in found.values()],
        marker + ("-" if line.bonus else "--"),
        label=line.label,
        color=colour,
        markerfacecolor=colour if line.bonus else "none",
        markersize=_SIZES[line.policy],
        clip_on=not found,  # An empty line that is not clipped would upset the layout.
    )
    for x, each in found.items():
        if each.low is not None and each.high is not None:
            axes.vlines(x, each.low, each.high, colors=colour, alpha=0.5)
