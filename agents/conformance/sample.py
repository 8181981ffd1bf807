"""Five intervals that hold every kind of schedule a driver must take."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import cycle

import numpy as np

from agents.device.config import CheckConfig, ConfigError
from arqond.model.features import CHANNELS
from arqond.model.network import Path
from arqond.model.schedule import ComponentSchedule, TaskEntry
from arqond.model.time import to_us

DEFAULT_CHANNELS = 2
LONGEST_PLAYED_S = 2.0
FEWEST_ATTEMPTS = 10
MOST_ATTEMPTS = 500_000
"""The daemon's default for `max_attempts`."""

Row = tuple[TaskEntry, int, float]
"""A task, the slot in which its attempt starts, and how many slots it lasts."""


@dataclass(frozen=True)
class SampleSchedules:
    """One component's part."""

    begun: ComponentSchedule
    """The current interval, with an attempt that is already past, and at its end a calibration
    that lasts through the next."""
    empty: ComponentSchedule
    mixed: ComponentSchedule
    """A calibration, then minimal and bonus attempts on each path in turn, with gaps. A stream
    takes its turns too, with attempts of several lengths."""
    full: ComponentSchedule
    """Attempts back to back. The second half is for the demand that ends early."""
    long: ComponentSchedule
    """One attempt of a stream fills channel 0. Any other channels have spaced ones beside it."""
    ending: int
    """The highest id among its demands."""

    @property
    def schedules(self) -> tuple[ComponentSchedule, ...]:
        return self.begun, self.empty, self.mixed, self.full, self.long


def channel_count(sample: CheckConfig, features: Collection[str]) -> int:
    if CHANNELS in features:
        return sample.channels or DEFAULT_CHANNELS
    if (sample.channels or 1) > 1:
        raise ConfigError(
            f"check: channels is {sample.channels}, but the driver's features lack {CHANNELS!r}"
        )
    return 1


def paths_by_component(sample: CheckConfig, name: str) -> dict[str, list[Path]]:
    by_component = {}
    for component in sample.components or [name]:
        made_up = [["node-a", component, "node-b"], ["node-c", component, "node-a"]]
        paths = [tuple(path) for path in sample.paths or made_up if component in path[1:-1]]
        if not paths:
            raise ConfigError(
                f"check: no path runs through {component!r}; a hub lists its EGIs in components"
            )
        by_component[component] = paths
    return by_component


def played_interval_us(sample: CheckConfig) -> int:
    """Five of the testbed's own intervals could take hours. Half of one plays every path."""
    through = Counter(component for path in sample.paths or () for component in path[1:-1])
    attempts = max([FEWEST_ATTEMPTS, *(2 * count for count in through.values())])
    interval_us = to_us(min(sample.interval_s, LONGEST_PLAYED_S))
    return max(interval_us, attempts * to_us(sample.attempt_s))


def real_size(sample: CheckConfig, part: SampleSchedules, now_us: int) -> ComponentSchedule:
    """A full interval of the testbed's length, which begins at least that long from now."""
    interval_us, attempt_us = to_us(sample.interval_s), to_us(sample.attempt_s)
    tasks = tuple(task for task in part.full.tasks if task.demand != part.ending)
    ids = np.arange(min(interval_us // attempt_us, MOST_ATTEMPTS), dtype=np.int32)
    start_us = ids.astype(np.int64) * (interval_us // len(ids))
    return ComponentSchedule(
        part.full.component,
        now_us // interval_us + 2,
        interval_us,
        tasks,
        ids % len(tasks),
        start_us,
        start_us + attempt_us,
        (ids % 3 == 2).astype(np.bool_),
        ids,
    )


def sample_schedules(
    sample: CheckConfig,
    interval_us: int,
    component: str,
    paths: Sequence[Path],
    channels: int,
    first_demand: int,
    now_us: int,
) -> SampleSchedules:
    attempt_us = to_us(sample.attempt_s)
    setup_us, slots = to_us(sample.setup_s), interval_us // attempt_us

    def entry(number: int, path: Path) -> TaskEntry:
        at = path.index(component, 1)
        neighbours = path[at - 1], path[at + 1]
        pairs, window_us = 1 + number % 3, attempt_us - setup_us
        return TaskEntry(
            first_demand + number, 0, path, neighbours, setup_us, 0, pairs, window_us, 0.9
        )

    def schedule(ahead: int, rows: Sequence[Row]) -> ComponentSchedule:
        table = {task: index for index, task in enumerate(dict.fromkeys(t for t, *_ in rows))}
        start_us = np.array([slot * attempt_us for _, slot, _ in rows], np.int64)
        length_us = np.array([round(length * attempt_us) for *_, length in rows], np.int64)
        ids = np.arange(len(rows), dtype=np.int32)
        return ComponentSchedule(
            component,
            now_us // interval_us + ahead,
            interval_us,
            tuple(table),
            np.array([table[task] for task, *_ in rows], np.int32),
            start_us,
            np.minimum(start_us + length_us, interval_us),
            (ids % 3 == 2).astype(np.bool_),
            ids,
        )

    tasks = [entry(number, path) for number, path in enumerate(paths)]
    stream, *beside = (
        replace(entry(len(paths) + n, paths[n % len(paths)]), stream=n % 2 == 0, channel=n)
        for n in range(channels)
    )
    ending = entry(len(paths) + channels, paths[0][::-1])
    calibration = TaskEntry(None, 0, (component,), (), 0, 0, 0, 0, 0.0, calibration="check")
    turns = zip(cycle([*tasks, stream]), range(2, slots, 2), strict=False)
    spaced = [(task, slot, 1 + task.stream * slot / slots) for task, slot in turns]
    packed = [(tasks[n % len(tasks)] if n < slots // 2 else ending, n, 1) for n in range(slots)]
    overlapping = [(task, slot, 1) for slot in range(1, slots, slots // 5) for task in beside]
    begun = schedule(0, [(tasks[0], 0, 1), (calibration, slots - 1, 1)])
    begun.end_us[-1] = 2 * interval_us
    return SampleSchedules(
        begun=begun,
        empty=schedule(1, []),
        mixed=schedule(2, [(calibration, 0, 1), *spaced]),
        full=schedule(3, packed),
        long=schedule(4, [(stream, 0, slots + 1), *overlapping]),
        ending=first_demand + len(paths) + channels,
    )
