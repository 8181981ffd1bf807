"""Which intervals of its window a demand should leave out: those in which its path is fullest."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from arqond.model.jobs import Proposal
from arqond.model.settings import Settings
from arqond.model.spans import clipped, merged
from arqond.model.task import Task
from arqond.scheduler.profile import Profile, aligned

MOST_PAUSES = 1000
# A large demand that waits for a crowded path would shut out several small ones. So it may take
# all the room that is left only among up to `_FEW` others, and less as there are more.
_FEW = 4
_LEAST_PRESSURE = 1 / 3
# A new demand waits behind a crowd only if it keeps this much of its window. With bonus time, the
# room comes free long before it is due to, and the demand would hold a late turn for nothing.
_LEAST_KEPT_WITH_BONUS = 0.9
# Without, nothing would show a slow path until it is too late to revise or to make other plans.
_LEAST_KEPT = 0.7

_TRIES = 6
# A choice that has failed is followed by one at least this many times as long.
_LONGER = 1.15


def least_kept(proposal: Proposal, settings: Settings) -> float:
    """The part of its window that a demand must keep to queue behind a crowd."""
    if proposal.revision > 1 or proposal.demand.start_us is not None:
        return 0
    if not proposal.may_queue:
        return 1
    return _LEAST_KEPT_WITH_BONUS if settings.bonus else _LEAST_KEPT


def pauses_for(
    frame: Task, room: Profile, busy_us: int, crowd: int, kept_in_queue: float
) -> Iterator[Task]:
    """The frame with pauses, best first. Unpaused, it would need `busy_us` of each interval.

    `crowd` is the most tasks that one component of its path holds at a time.

    A choice keeps the intervals that have at least so much room. Its *pressure* is the share that
    the demand would take of that room. The least leaves the most for others, and packs best.
    Longer choices follow, since a minsep can keep a demand from being served in a hurry.
    """
    lengths = room.edges[1:] - room.edges[:-1]
    if frame.pauses:
        edges, (room_us, is_paused) = aligned([room, Profile.covering(frame.pauses, room.span)])
        room, lengths = Profile(edges, room_us), np.diff(edges) * (1 - is_paused)
    levels_us, places = np.unique(room.values, return_inverse=True)
    kept = np.bincount(places, lengths)[::-1].cumsum()[::-1]
    pressures = busy_us * kept[0] / np.maximum(kept * levels_us, 1e-9)
    bearable, shortest, tries = max(_FEW / max(crowd, _FEW), _LEAST_PRESSURE), 1.0, 0
    # The lowest level keeps every interval, which has been tried.
    for place in (pressures[1:].argsort(kind="stable") + 1).tolist():
        if pressures[place] > bearable or tries == _TRIES:
            return
        is_queuing = crowd > _FEW and levels_us[place] > room.values[0]
        if kept[place] >= max(shortest, kept_in_queue * kept[0] * is_queuing):
            tries += 1
            if task := paused_below(frame, room, levels_us[place]):
                shortest = _LONGER * kept[place]
                yield task


def paused_below(frame: Task, room: Profile, level_us: int) -> Task | None:
    """The frame without the intervals that have less room than that."""
    pauses = merged([*frame.pauses, *room.where(room.values < level_us)])
    task = replace(frame, pauses=clipped(pauses, *room.span))
    return task.trimmed() if len(pauses) <= MOST_PAUSES else None
