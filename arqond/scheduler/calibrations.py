"""When each calibration runs. It follows from the network and the interval's length alone.

Runs are placed so that no two that share a component ever meet, and as late in the interval as
they can be: the minsep of demands leaves that part the least useful.
"""

import math
import zlib
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from arqond.model.booking import Booking
from arqond.model.network import Calibration, Path
from arqond.model.repeats import Cycle
from arqond.model.spans import FOREVER
from arqond.model.task import Task, TaskKind
from arqond.model.time import to_seconds
from arqond.wording import listed, quoted

MAX_RUNS = 1000
"""In one interval."""
INTERIM = -(2**32)
"""Added to an edited calibration's id, for the booking that it keeps until the new one fits."""


@dataclass(frozen=True)
class Slot:
    """Runs begin at `starts_us` in each interval k for which k % every == phase."""

    duration_us: int
    interval_us: int
    every: int
    phase: int
    starts_us: tuple[int, ...]
    whole_intervals: int
    """How many intervals each run takes from demands. With none, it holds its room in all."""

    @property
    def period_us(self) -> int:
        return -(-self.every * self.interval_us // len(self.starts_us))

    @property
    def share(self) -> float:
        """Of its components' time, which demands cannot be promised."""
        held = len(self.starts_us) * self.duration_us / self.interval_us
        return self.whole_intervals / self.every or held

    def booking(self, task_id: int, components: Path, first_interval: int) -> Booking:
        task = Task(
            task_id, components, self.duration_us, 0, len(self.starts_us), first_interval, FOREVER
        )
        kind = TaskKind.LONG_CALIBRATION if self.whole_intervals else TaskKind.CALIBRATION
        runs = Cycle(self.every, self.phase, self.whole_intervals or 1)
        return Booking(replace(task, kind=kind, runs=runs), np.array(self.starts_us, np.int64))

    def meets(self, other: "Slot") -> bool:
        # Two that hold their room in every interval meet even if they never run in the same one.
        takes_turns = self.whole_intervals or other.whole_intervals
        cycle_us = self.interval_us * (math.gcd(self.every, other.every) if takes_turns else 1)
        ahead_us = (other.phase - self.phase) * self.interval_us
        theirs = sorted((start_us + ahead_us) % cycle_us for start_us in other.starts_us)
        theirs = [theirs[-1] - cycle_us, *theirs, theirs[0] + cycle_us]
        for mine in self.starts_us:
            after = bisect_right(theirs, mine)
            if (
                not theirs[after - 1] + other.duration_us
                <= mine
                <= theirs[after] - self.duration_us
            ):
                return True
        return False


def meet(one: Booking, other: Booking, interval_us: int) -> bool:
    """Whether two calibrations would ever want one component at one time."""

    def slot(booking: Booking) -> Slot:
        task, starts_us = booking.task, tuple(booking.starts_us.tolist())
        runs = task.runs or Cycle(1)
        whole = runs.length * (task.kind is TaskKind.LONG_CALIBRATION)
        return Slot(task.attempt_us, interval_us, runs.every, runs.phase, starts_us, whole)

    return not set(one.task.path).isdisjoint(other.task.path) and slot(one).meets(slot(other))


def task_ids(names: Iterable[str]) -> dict[str, int]:
    """Ids come from the names, so that each keeps its room through reloads and restarts."""
    taken: dict[int, str] = {}
    for name in names:
        id = -1 - zlib.crc32(name.encode()) // 2  # out of the way of every demand's
        while taken.setdefault(id, name) != name:
            id -= 1
    return {name: id for id, name in taken.items()}


def names_by_id(names: Iterable[str]) -> dict[int, str]:
    return {id + shift: name for name, id in task_ids(names).items() for shift in (0, INTERIM)}


def timetable(calibrations: Mapping[str, Calibration], interval_us: int) -> dict[str, Slot | str]:
    """Each calibration's slot, or why it can never run. The most frequent choose first."""
    return dict(_timetable(tuple(calibrations.items()), interval_us))


@lru_cache(maxsize=4)
def _timetable(
    named: tuple[tuple[str, Calibration], ...], interval_us: int
) -> dict[str, Slot | str]:
    calibrations = dict(named)

    def period_us(name: str) -> int:
        return calibrations[name].period_us or calibrations[name].every * interval_us

    found: dict[str, Slot | str] = {}
    placed: defaultdict[str, dict[str, Slot]] = defaultdict(dict)
    for name in sorted(calibrations, key=period_us):
        calibration = calibrations[name]
        others = {key: slot for c in calibration.components for key, slot in placed[c].items()}
        slot = found[name] = _place(calibration, period_us(name), interval_us, others)
        if isinstance(slot, Slot):
            for component in calibration.components:
                placed[component][name] = slot
    return {name: found[name] for name in calibrations}


def _place(
    calibration: Calibration, period_us: int, interval_us: int, others: Mapping[str, Slot]
) -> Slot | str:
    duration_us, neighbours = calibration.duration_us, list(others.values())
    runs = -(-interval_us // period_us)
    if runs > MAX_RUNS:
        return f"it would run {runs:,} times in one interval, and the limit is {MAX_RUNS:,}"
    shapes = list(_shapes(calibration, period_us, interval_us, neighbours))
    for shape in sorted(shapes, key=lambda each: each.share):
        for slot in _positions(shape, neighbours, calibration.period_us is None):
            if not any(map(slot.meets, neighbours)):
                return slot
    lasts = f"it lasts {to_seconds(duration_us):g} s"
    if shapes:
        return f"{lasts}, and finds no time between the runs of {listed([*map(quoted, others)])}"
    each_us = max(period_us // interval_us, 1) * interval_us // runs
    return (
        f"{lasts}, but with intervals of {to_seconds(interval_us):g} s it must begin every "
        f"{to_seconds(each_us):g} s"
    )


def _shapes(
    calibration: Calibration, period_us: int, interval_us: int, neighbours: Sequence[Slot]
) -> Iterator[Slot]:
    duration_us, runs = calibration.duration_us, -(-interval_us // period_us)
    longest = max(period_us // interval_us, 1)
    choices = [longest]
    if calibration.period_us:
        # Periods with no common factor meet sooner or later, so a shorter one may be needed.
        steps = [each.every for each in neighbours]
        choices += [longest - longest % step for step in (*steps, math.lcm(*steps))]
    for every in filter(None, dict.fromkeys(choices)):
        starts_us = tuple(run * interval_us // runs for run in range(runs))
        slot = Slot(duration_us, interval_us, every, 0, starts_us, 0)
        if duration_us <= interval_us // runs:
            yield slot
        if every > 1 and (whole := -(-duration_us // interval_us)) <= every:
            yield replace(slot, whole_intervals=whole)


def _positions(shape: Slot, neighbours: Sequence[Slot], keeps_phase: bool) -> Iterator[Slot]:
    """Against the end of an interval or a neighbour's run, first in the intervals of phase 0."""
    interval_us, duration_us = shape.interval_us, shape.duration_us
    step_us = interval_us // len(shape.starts_us)
    latest_us = (shape.whole_intervals * interval_us or step_us) - duration_us
    offsets_us, phases = {0, latest_us}, {0}
    for each in neighbours:
        phases.add((each.phase + (each.whole_intervals or 1)) % shape.every)
        for start_us in each.starts_us:
            offsets_us.add((start_us - duration_us) % step_us)
            offsets_us.add((start_us + each.duration_us) % step_us)
    for phase in [0] if keeps_phase and duration_us <= interval_us else sorted(phases):
        for offset_us in sorted(offsets_us, reverse=True):
            if offset_us <= latest_us:
                starts_us = tuple(start_us + offset_us for start_us in shape.starts_us)
                yield replace(shape, phase=phase, starts_us=starts_us)
