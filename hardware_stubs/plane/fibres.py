"""The plane's logic. It has no I/O and no clock: time is an argument."""

import heapq
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from arqond.model.network import Path, PathEntry, PathModel
from hardware_stubs.plane.links import Links
from hardware_stubs.plane.messages import Arm, Herald, Job, Outcome, PlaneCounts, Shot, Traits
from hardware_stubs.plane.physics import count_pairs, holds_packet, swapped_fidelity
from hardware_stubs.plane.streams import count_packets

LEAST_RATE_HZ = 1e-30
"""A slower path makes nothing under either model, and its waits would overflow."""

Key = tuple[int, int]
"""An attempt's interval, and its id there."""


@dataclass
class _Attempt:
    job: Job
    shot: Shot
    stream: bool | None = None
    armed: dict[str, Traits] = field(default_factory=dict)
    channels: set[tuple[str, int]] = field(default_factory=set)
    """Those that it holds, each as a component and a number."""
    armed_us: int = 0
    """By the last of its components."""
    mismatched: bool = False


class Settled(NamedTuple):
    demand: int
    shot: Shot
    outcome: Outcome | None
    """None if the attempt was not played."""

    @property
    def herald(self) -> Herald:
        made = (self.outcome.packets, self.outcome.fidelity) if self.outcome else (0, 0.0)
        return Herald(self.demand, self.shot.interval, self.shot.id, *made)


class Fibres:
    """Collects arms, and settles each attempt when its time has passed.

    `external` components belong to someone's own code, which knows nothing of the plane, so they
    count as always armed. `measured` paths behave as measured, whatever their links are like.
    A component has one channel, unless `channels` gives it more.
    """

    def __init__(
        self,
        rng: np.random.Generator,
        external: Mapping[str, Traits] | None = None,
        measured: Mapping[Path, PathEntry] | None = None,
        channels: Mapping[str, int] | None = None,
        path_model: PathModel = PathModel.BUFFERED,
    ) -> None:
        self.counts = PlaneCounts()
        self.settled_us = 0
        self._path_model = path_model
        self._rng = rng
        self._external = external or {}
        self._measured = measured or {}
        self._channels = channels or {}
        self._pending: dict[Key, _Attempt] = {}
        self._calibrations: dict[Key, _Attempt] = {}
        """Those of the pending."""
        self._by_end: list[tuple[int, Key]] = []
        self._busy_until_us: dict[tuple[str, int], int] = {}
        self._resting_until_us: dict[int, int] = {}

    def arm(self, arm: Arm) -> None:
        channels = range(self._channels.get(arm.component, 1))
        for setting in arm.settings:
            job = setting.job
            held = channels if job.demand is None else [setting.channel]
            miswired = setting.channel not in channels or (
                job.demand is not None and not _wired(job.path, arm.component, setting.neighbours)
            )
            for shot in setting.shots:
                # What is left of a stream's attempt is still of use.
                latest_us = shot.end_us if setting.stream else shot.start_us
                if arm.armed_us > latest_us or shot.end_us <= self.settled_us:
                    self.counts.late_arms += 1
                    continue
                attempt = self._attempt(job, shot)
                attempt.armed[arm.component] = arm.traits
                attempt.channels.update((arm.component, number) for number in held)
                attempt.armed_us = max(attempt.armed_us, arm.armed_us)
                attempt.mismatched |= miswired or shot != attempt.shot or job != attempt.job
                if setting.stream is not None:
                    attempt.mismatched |= attempt.stream not in (None, setting.stream)
                    attempt.stream = setting.stream

    def settle(self, now_us: int) -> dict[str, list[Settled]]:
        """The attempts that have ended, in that order, for each end node."""
        settled: dict[str, list[Settled]] = defaultdict(list)
        while self._by_end and self._by_end[0][0] <= now_us:
            _, key = heapq.heappop(self._by_end)
            attempt = self._pending.pop(key)
            self._calibrations.pop(key, None)
            sound = self._book(attempt)
            job, shot = attempt.job, attempt.shot
            if job.demand is None:
                continue
            outcome = self._draw(attempt, job.demand) if sound else None
            for end in (job.path[0], job.path[-1]):
                settled[end].append(Settled(job.demand, shot, outcome))
        self.settled_us = now_us
        self._forget_rested(now_us)
        return settled

    def _attempt(self, job: Job, shot: Shot) -> _Attempt:
        key = shot.interval, shot.id
        if key not in self._pending:
            self._pending[key] = _Attempt(job, shot)
            if job.demand is None:
                self._calibrations[key] = self._pending[key]
            heapq.heappush(self._by_end, (shot.end_us, key))
        return self._pending[key]

    def _book(self, attempt: _Attempt) -> bool:
        """Counts the rules that an attempt breaks; a sound one breaks none.

        Attempts come in order of their ends, so of two that overlap the second finds it out. A
        calibration can last for hours, so a demand's attempt within one does not wait for that.
        """
        job, shot = attempt.job, attempt.shot
        taken = any(shot.start_us < self._busy_until_us.get(each, 0) for each in attempt.channels)
        for calibration in self._calibrations.values():
            if job.demand is not None and calibration.shot.start_us < shot.end_us:
                taken |= not calibration.channels.isdisjoint(attempt.channels)
        self._busy_until_us.update(dict.fromkeys(attempt.channels, shot.end_us))
        hasty = False
        if job.demand is not None:
            hasty = shot.start_us < self._resting_until_us.get(job.demand, 0)
            self._resting_until_us[job.demand] = shot.end_us + job.minsep_us
        self.counts.double_bookings += taken
        self.counts.minsep_breaks += hasty
        self.counts.mismatches += attempt.mismatched
        return not (taken or hasty or attempt.mismatched)

    def _draw(self, attempt: _Attempt, demand: int) -> Outcome | None:
        job, shot = attempt.job, attempt.shot
        found = (attempt.armed.get(name) or self._external.get(name) for name in job.path)
        parts = [traits for traits in found if traits]
        if len(parts) < len(job.path):
            self.counts.incomplete += 1
            return None
        rate_hz, links = _source_of(parts, self._path_model)
        fidelity = swapped_fidelity(part.fidelity for part in parts)
        setup_us = max(part.setup_us for part in parts)
        if entry := self._measured.get(job.path):
            rate_hz = rate_hz if entry.rate_hz is None else entry.rate_hz
            fidelity = fidelity if entry.fidelity is None else entry.fidelity
            setup_us = setup_us if entry.setup_us is None else entry.setup_us
        # Nothing starts before the schedule says so, nor before the slowest part is ready.
        length_us = shot.end_us - max(shot.start_us, attempt.armed_us)
        generation_us = length_us - max(job.setup_us, setup_us)
        if attempt.stream or links:
            shape = job.pairs, job.window_us, job.minsep_us
            packets = count_packets(self._rng, rate_hz, generation_us, *shape, links)
            packets = packets if attempt.stream else min(packets, 1)
        else:
            made = count_pairs(self._rng, rate_hz, generation_us)
            packets = int(holds_packet(self._rng, made, generation_us, job.pairs, job.window_us))
        self.counts.attempts += 1
        self.counts.packets += packets
        return Outcome(demand, shot.end_us, max(length_us - job.setup_us, 0), packets, fidelity)

    def _forget_rested(self, now_us: int) -> None:
        """Keeps memory flat over any number of demands."""
        if len(self._resting_until_us) > 2 * len(self._pending):
            starts_us = (attempt.shot.start_us for attempt in self._pending.values())
            earliest_us = min(now_us, min(starts_us, default=now_us))
            self._resting_until_us = {
                demand: until_us
                for demand, until_us in self._resting_until_us.items()
                if until_us > earliest_us
            }


def _source_of(parts: Sequence[Traits], model: PathModel) -> tuple[float, Links | None]:
    """A path's rate, and its links unless its pairs are a Poisson process."""
    rates_hz = sorted(part.rate_hz for part in parts if part.rate_hz is not None)
    swap_success = math.prod(part.swap_success for part in parts)
    delay_s = sum(part.delay_s for part in parts)
    # A Poisson process of which each swap loses a share is again one.
    buffered_hz = min(rates_hz, default=0.0) * swap_success
    is_alone = len(rates_hz) == 1 and not delay_s
    if model is PathModel.BUFFERED or is_alone or buffered_hz < LEAST_RATE_HZ:
        return buffered_hz, None
    memory_s = min(part.memory_s or math.inf for part in parts)
    links = Links(tuple(rates_hz), memory_s, swap_success, delay_s)
    return 1 / links.mean_gap_s, links


def _wired(path: Path, component: str, neighbours: tuple[str, ...]) -> bool:
    if component not in path:
        return False
    at = path.index(component)
    return sorted(neighbours) == sorted(path[max(at - 1, 0) : at] + path[at + 1 : at + 2])
