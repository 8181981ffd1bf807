"""What a run's controller is up against. It depends on the seed, and on no choice of policy."""

from dataclasses import dataclass
from enum import IntEnum
from zlib import crc32

import numpy as np
from numpy.random import Generator

from arqond.model.network import Network
from arqond.simulation.engine.outages import Outage, merged, random_outages, scripted_outage
from arqond.simulation.engine.workload import Requester, assign_sessions
from arqond.simulation.scenario.study import Run, Study
from arqond.simulation.scenario.topology import random_network


class RandomSource(IntEnum):
    """Each use of chance has its own stream, so that one drawing more leaves the rest alone."""

    NETWORK = 1
    SESSIONS = 2
    OUTAGES = 3
    WAITS = 4
    ATTEMPTS = 5

    def of(self, seed: int, index: int = 0) -> Generator:
        return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(self, index)))


@dataclass(frozen=True)
class World:
    network: Network
    sessions: list[Requester]
    outages: list[Outage]
    true_rate_factor: float
    seed: int


def world_of(study: Study, run: Run) -> World:
    scenario, network = study.scenario, study.network
    if network is None:
        family = scenario.random_network
        seed = run.seed if family.seed is None else family.seed
        shape = study.shapes()[run.network]
        network = random_network(
            shape, family, RandomSource.NETWORK.of(seed, crc32(shape.name.encode()))
        )
    # Shapes share their seeds, and should not share their luck.
    seed = run.seed << 32 | crc32(run.network.encode())
    outages = [scripted_outage(failure) for failure in scenario.failure]
    failures, until_s = scenario.random_failures, study.horizon_s()
    for index, name in enumerate(sorted(network.components())):
        if run.failures_per_day and network.kind_of(name) in failures.kinds:
            random = RandomSource.OUTAGES.of(seed, index)
            outages += random_outages(
                name, run.failures_per_day, failures.repair_s, until_s, random
            )
    sessions = assign_sessions(scenario, network, RandomSource.SESSIONS.of(seed))
    return World(network, sessions, merged(outages), scenario.true_rate_factor, seed)
