"""What a schedule yields, sampled as in the paper, at the rates that the links really have."""

from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from arqond.demands.need import odds_of
from arqond.demands.probability import Odds
from arqond.demands.record import Record
from arqond.model.network import Path
from arqond.model.schedule import Schedule
from arqond.model.task import Task
from arqond.network.capabilities import route_of
from arqond.network.chains import chain_of
from arqond.simulation.engine.outages import Outage
from arqond.simulation.engine.streams import StreamSampler
from arqond.simulation.engine.world import RandomSource, World


class Delivery(NamedTuple):
    at_us: int
    demand_id: int
    packets: int
    """All that the demand has had so far."""
    attempts: int
    generation_us: int
    """Those of this interval. Its ends run them all, also where an outage makes them vain."""


class IntervalRun(NamedTuple):
    deliveries: list[Delivery]
    """In order of time: the last packet as it is made, other counts as the interval ends."""
    useful_us: Mapping[Task, float]
    """The time of the attempts that ran while their demand still lacked packets."""


class Execution:
    """It knows the outages beforehand, which the controller does not."""

    def __init__(self, world: World) -> None:
        self._world = world
        self._random = RandomSource.ATTEMPTS.of(world.seed)
        self._coming = deque(world.outages)
        self._outages: list[Outage] = []
        self._probability = lru_cache(65_536)(lambda odds, time_us: odds.probability(time_us))
        self._physics = lru_cache(65_536)(self._true_physics)
        self._sampler = lru_cache(1024)(StreamSampler)

    def run(self, schedule: Schedule, live: Mapping[int, Record]) -> IntervalRun:
        begins_us = schedule.interval * schedule.interval_us
        ends_us = begins_us + schedule.interval_us
        task_of, start_us, lengths_us = schedule.task, schedule.start_us, schedule.lengths_us()
        if (lost := self._lost(schedule, begins_us, ends_us)) is not None:
            task_of, start_us, lengths_us = task_of[~lost], start_us[~lost], lengths_us[~lost]
        counts = np.bincount(task_of, minlength=len(schedule.tasks)).tolist()
        busy_us = np.bincount(task_of, lengths_us, len(schedule.tasks)).tolist()
        deliveries, useful_us, given = [], {}, schedule.totals()
        for index, (task, attempts) in enumerate(zip(schedule.tasks, counts, strict=True)):
            if not (record := live.get(task.id)):
                continue
            demand, had = record.demand, record.packets
            at_us, missing, useful_us[task] = ends_us, demand.instances - had, busy_us[index]
            odds, setup_us = self._physics(task.path, demand.pairs, demand.window_us)
            each = None
            if demand.stream:
                generation_us = lengths_us[task_of == index] - setup_us
                each = self._sampler(odds, task.minsep_us).draw(generation_us, self._random)
            else:
                chance = self._probability(odds, task.attempt_us - setup_us)
                if attempts >= missing:
                    each = (self._random.random(attempts) < chance).astype(np.int64)
            made = int(self._random.binomial(attempts, chance) if each is None else each.sum())
            if each is not None and made >= missing:
                rows, so_far = np.flatnonzero(task_of == index), each.cumsum()
                last = int(so_far.searchsorted(missing))
                # A stream's packets are taken to be evenly spread over the attempt.
                needed_us = int(
                    lengths_us[rows[last]] * (1 - (so_far[last] - missing) / each[last])
                )
                made, at_us = missing, begins_us + int(start_us[rows[last]]) + needed_us
                useful_us[task] = lengths_us[rows[:last]].sum() + needed_us
            count, its_us = given[index]
            deliveries.append(
                Delivery(at_us, task.id, had + made, count, its_us - count * setup_us)
            )
        return IntervalRun(sorted(deliveries), useful_us)

    def _lost(self, schedule: Schedule, begins_us: int, ends_us: int) -> NDArray[np.bool_] | None:
        """The attempts that any outage on their path overlaps."""
        while self._coming and self._coming[0].start_us < ends_us:
            self._outages.append(self._coming.popleft())
        self._outages = [outage for outage in self._outages if outage.end_us > begins_us]
        if not self._outages:
            return None
        lost, end_us = np.zeros(len(schedule), np.bool_), schedule.end_us()
        for outage in self._outages:
            struck = np.array([outage.component in task.path for task in schedule.tasks], np.bool_)
            lost |= (
                struck[schedule.task]
                & (schedule.start_us < outage.end_us - begins_us)
                & (end_us > outage.start_us - begins_us)
            )
        return lost

    def _true_physics(self, path: Path, pairs: int, window_us: int) -> tuple[Odds, int]:
        """With the set-up time."""
        route, speed = route_of(self._world.network, path), self._world.true_rate_factor
        if (chain := route.chain) and chain.rate_hz:
            # Slower links do not make memories last longer.
            rates_hz = tuple(each * speed for each in chain.rates_hz)
            chain = chain_of(rates_hz, chain.memory_s, chain.swap_success, chain.delay_s)
            route, speed = replace(route, rate_hz=chain.rate_hz or 0, chain=chain), 1
        return odds_of(pairs, window_us, route, speed), route.setup_us
