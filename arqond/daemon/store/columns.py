"""A schedule's columns, in a few bytes an attempt."""

import zlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arqond.model.schedule import Schedule, Snapshot
from arqond.model.task import Task

LEVEL = 1
"""The worker packs after its cut-off, so time counts for more than the last tenth of the size."""
_PLAIN = {"task": "<i4", "start_us": "<i8", "bonus": "?", "length_us": "<i8"}

Planes = tuple[int, list[bytes]]


def pack_columns(schedule: Schedule) -> dict[str, Planes]:
    """Times are stored as differences, which are small and often the same."""
    columns: dict[str, NDArray[Any]] = {
        "task": schedule.task,
        "step_us": np.diff(schedule.start_us, prepend=0),
        "bonus": schedule.bonus,
    }
    if schedule.length_us is not None:
        columns["extra_us"] = schedule.length_us - replace(schedule, length_us=None).lengths_us()
    return {name: _planes(column) for name, column in columns.items()}


def unpack_columns(packed: Mapping[str, Planes], of: Snapshot, tasks: tuple[Task, ...]) -> Schedule:
    columns = {name: _column(planes) for name, planes in packed.items()}
    task, bonus = columns["task"].astype(np.int32), columns["bonus"].astype(np.bool_)
    schedule = Schedule(
        of.interval, of.interval_us, tasks, task, columns["step_us"].cumsum(), bonus
    )
    if "extra_us" not in columns:
        return schedule
    return replace(schedule, length_us=schedule.lengths_us() + columns["extra_us"])


def plain_columns(fields: Mapping[str, bytes], of: Snapshot, tasks: tuple[Task, ...]) -> Schedule:
    """As formats 1 and 2 have them."""
    kinds = ((name, kind) for name, kind in _PLAIN.items() if name in fields)
    columns = {name: np.frombuffer(fields[name], kind).copy() for name, kind in kinds}
    return Schedule(of.interval, of.interval_us, tasks, **columns)


def _planes(column: NDArray[Any]) -> Planes:
    """The least value, and above it all the lowest bytes, then all the next, as far as any is set.

    Bytes of one rank are alike, so they compress far better than whole numbers do.
    """
    least = int(column.min(initial=0))
    above = column.astype("<i8") - least
    width = max((int(above.max(initial=0)).bit_length() + 7) // 8, 1)
    ranks = above.view(np.uint8).reshape(-1, 8).T[:width]
    return least, [zlib.compress(rank.tobytes(), LEVEL) for rank in ranks]


def _column(planes: Planes) -> NDArray[np.int64]:
    least, packed = planes
    ranks = [np.frombuffer(zlib.decompress(each), np.uint8) for each in packed]
    column = np.full(len(ranks[0]), least, np.int64)
    for place, rank in enumerate(ranks):
        column += rank.astype(np.int64) << 8 * place
    return column
