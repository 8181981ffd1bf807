"""Which pairs of end nodes run which application."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.random import Generator

from arqond.model.demand import UNCOUNTED, Demand
from arqond.model.network import Kind, Network
from arqond.model.time import to_us
from arqond.network.capabilities import route_of
from arqond.network.graph import partition_of
from arqond.network.paths import PathFinder
from arqond.simulation.scenario.catalogue import Application, Platform
from arqond.simulation.scenario.tables import Scenario


@dataclass(frozen=True)
class Requester:
    """A pair that always has one demand out, or waits to submit the next."""

    source: str
    destination: str
    application: Application
    kind: Kind
    """What joins the pair: one EGI, a junction or a backbone. So also its filling class."""
    first_us: int

    def demand(self, now_us: int) -> Demand:
        application = self.application
        return Demand(
            self.source,
            self.destination,
            application.pairs,
            to_us(application.window_s),
            application.min_fidelity,
            to_us(application.minsep_s),
            application.instances or UNCOUNTED,
            now_us + to_us(application.expiry_s),
            now_us + to_us(application.start_s) if application.start_s else None,
            stream=bool(application.stream),
            share=application.share,
        )


def assign_sessions(scenario: Scenario, network: Network, random: Generator) -> list[Requester]:
    """A chosen pair draws among the applications that its memories and its best path allow."""
    load, finder = scenario.load, PathFinder(network, frozenset())
    shares = {
        Kind.EGI: load.egi_pairs,
        Kind.JUNCTION: load.junction_pairs,
        Kind.BACKBONE: load.backbone_pairs,
    }
    applications = [load.applied_to(each) for each in scenario.applications().values()]
    memory_s = _memories_s(scenario.platform, network, random)
    sessions = []
    for pair, kind in _pairs(network):
        if random.random() >= shares[kind] or not (ends := _client_first(network, pair, random)):
            continue
        fidelities = [route_of(network, path).fidelity for path in finder.paths(*pair)]
        possible = [
            application
            for application in applications
            if application.window_s <= min(memory_s[end] for end in pair)
            and application.min_fidelity <= max(fidelities, default=-1)
        ]
        if possible:
            application = possible[random.integers(len(possible))]
            first_us = int(random.integers(to_us(application.expiry_s)))
            sessions.append(Requester(*ends, application, kind, first_us))
    return sessions


def _memories_s(
    platforms: Mapping[str, Platform], network: Network, random: Generator
) -> dict[str, float]:
    memory_s = {node: each.memory_s for each in platforms.values() for node in each.end_nodes}
    if others := [node for node in network.end_nodes if node not in memory_s]:
        weights = np.array([platform.weight for platform in platforms.values()])
        lifetimes_s = [platform.memory_s for platform in platforms.values()]
        drawn = random.choice(lifetimes_s, len(others), p=weights / weights.sum())
        memory_s |= zip(others, drawn.tolist(), strict=True)
    return memory_s


def _pairs(network: Network) -> Iterator[tuple[tuple[str, str], Kind]]:
    area_of = partition_of(network).areas
    egis = {name: set(node.egis) for name, node in network.end_nodes.items()}
    areas = {name: {area_of[egi] for egi in own} for name, own in egis.items()}
    for one, other in combinations(sorted(egis), 2):
        if egis[one] & egis[other]:
            yield (one, other), Kind.EGI
        else:
            yield (one, other), Kind.JUNCTION if areas[one] & areas[other] else Kind.BACKBONE


def _client_first(
    network: Network, pair: tuple[str, str], random: Generator
) -> tuple[str, str] | None:
    """A server submits nothing, so two servers have no session."""
    nodes = network.end_nodes
    ways = [
        (source, destination)
        for source, destination in (pair, pair[::-1])
        if not nodes[source].discoverable
        and ((welcome := nodes[destination].accept_from) is None or source in welcome)
    ]
    return ways[random.integers(len(ways))] if ways else None
