"""Random networks of the paper's family: local areas, joined by backbones."""

import numpy as np
from numpy.random import Generator

from arqond.model.network import Backbone, Egi, EndNode, Junction, Network
from arqond.model.time import to_us
from arqond.simulation.scenario.tables import RandomNetwork, Shape


def random_network(shape: Shape, family: RandomNetwork, random: Generator) -> Network:
    """Each area is one junction over the EGIs of one hub, and every EGI has an end node."""

    def link(rate_hz: float, fidelity: float) -> tuple[float, float, int]:
        # Log-normal, so never negative, and with the mean that was asked for.
        factor = random.lognormal(-(family.rate_spread**2) / 2, family.rate_spread)
        drawn = np.clip(random.normal(fidelity, family.fidelity_spread), 0.25, 1)
        return rate_hz * factor, float(drawn), to_us(family.setup_s)

    egis, junctions = {}, {}
    most_egis = min(family.max_egis_per_area, shape.end_nodes // shape.local_areas)
    for area in range(shape.local_areas):
        names = [f"egi-{area}-{number}" for number in range(random.integers(1, most_egis + 1))]
        for name in names:
            egis[name] = Egi(f"hub-{area}", *link(family.egi_rate_hz, family.egi_fidelity))
        junctions[f"junction-{area}"] = Junction(
            tuple(names), family.swap_success, memory_s=family.memory_s
        )
    backbones = {
        f"backbone-{number}": Backbone(
            tuple(f"junction-{area}" for area in ends),
            *link(family.backbone_rate_hz, family.backbone_fidelity),
            delay_s=family.backbone_delay_s,
        )
        for number, ends in enumerate(_backbone_ends(shape, random))
    }
    homes = [*egis, *random.choice(list(egis), shape.end_nodes - len(egis)).tolist()]
    end_nodes = {
        f"node-{number}": EndNode((egi,), discoverable=random.random() < family.servers)
        for number, egi in enumerate(homes)
    }
    return Network(egis, junctions, backbones, end_nodes, path_model=family.path_model)


def certain_components(shape: Shape) -> Network:
    """A network with just the names that every network of the shape has."""
    return random_network(shape, RandomNetwork(max_egis_per_area=1), np.random.default_rng(0))


def _backbone_ends(shape: Shape, random: Generator) -> list[list[int]]:
    """A random tree, so that all is connected; the rest close rings or run in parallel."""
    ends = [[int(random.integers(area)), area] for area in range(1, shape.local_areas)]
    while len(ends) < shape.backbones:
        ends.append(sorted(random.choice(shape.local_areas, 2, replace=False).tolist()))
    return ends
