"""Which intervals of its window a demand should leave out: those in which its path is fullest."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from arqond.model.spans import clipped, merged
from arqond.model.task import Task
from arqond.scheduler.profile import Profile

MOST_PAUSES = 1000
_TRIES = 4
# A packing that has failed is not tried again with less relief than this.
_RELIEF = 0.9


def pauses_for(frame: Task, room: Profile, busy_us: int) -> Iterator[Task]:
    """The frame with ever more pauses. Unpaused, it would need `busy_us` of each interval.

    The *pressure* of a choice is the share that the demand would take of the room in the fullest
    interval that is kept. Each choice is the longest that has clearly less than the one before.
    """
    gaps = Profile.covering(frame.pauses, room.span)
    edges = np.union1d(room.edges, gaps.edges)
    room, lengths = Profile(edges, room.at(edges[:-1])), np.diff(edges) * (1 - gaps.at(edges[:-1]))
    levels_us, places = np.unique(room.values, return_inverse=True)
    kept = np.bincount(places, lengths)[::-1].cumsum()[::-1]
    pressures = busy_us * kept[0] / np.maximum(kept * levels_us, 1e-9)
    bearable = _RELIEF * pressures[0] if pressures[0] <= 1 else 1
    tries = _TRIES
    for level_us, pressure in zip(levels_us[1:].tolist(), pressures[1:].tolist(), strict=True):
        if tries and pressure <= bearable:
            tries, bearable = tries - 1, _RELIEF * pressure
            pauses = merged([*frame.pauses, *room.where(room.values < level_us)])
            task = replace(frame, pauses=clipped(pauses, *room.span))
            if len(pauses) <= MOST_PAUSES and (trimmed := task.trimmed()):
                yield trimmed
