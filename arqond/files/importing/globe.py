"""Distances on the globe, and places for the nodes that a file gives none."""

import math
from collections.abc import Iterable, Mapping
from typing import cast

import networkx as nx
import numpy as np

from arqond.files.importing.topology import Position

_EARTH_RADIUS_KM = 6371.0
_ROOT = ("root",)
"""No id is a tuple."""


def great_circle_km(one: Position, other: Position) -> float:
    north, east, other_north, other_east = map(math.radians, (*one, *other))
    haversine = (
        math.sin((other_north - north) / 2) ** 2
        + math.cos(north) * math.cos(other_north) * math.sin((other_east - east) / 2) ** 2
    )
    return 2 * _EARTH_RADIUS_KM * math.asin(math.sqrt(min(1, haversine)))


def estimate_positions(
    links: Iterable[tuple[str, str, float]], known: Mapping[str, Position]
) -> dict[str, Position]:
    """Each node on a way between two known ones, put at the centre of its neighbours.

    A link pulls by the inverse of its length in km, so a short one keeps its ends close.
    Any other node would land on top of a neighbour, which says nothing of the distance.
    """
    graph: nx.Graph[str | tuple[str]] = nx.Graph()
    for one, other, km in links:
        if one not in known or other not in known:
            graph.add_edge(one, other, weight=1 / min(max(km, 0.001), _EARTH_RADIUS_KM))
    # With a root beside every known node, such a way closes into a cycle through the root.
    graph.add_edges_from((_ROOT, id) for id in known if id in graph)
    # The type stubs give the blocks one level of nesting too many.
    blocks = cast("Iterable[set[object]]", nx.biconnected_components(graph))
    between = {id for block in blocks if _ROOT in block for id in block}
    free = [id for id in graph if isinstance(id, str) and id in between and id not in known]
    if not free:
        return {}
    # Here, so that the other commands start without SciPy.
    from scipy.sparse.linalg import spsolve

    fixed = [id for id in known if id in between]
    laplacian = nx.laplacian_matrix(graph, [*free, *fixed])[: len(free)]
    # Vectors, since a mean of longitudes goes wrong at the date line.
    north, east = np.radians([known[id] for id in fixed]).T
    vectors = np.c_[np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    x, y, z = spsolve(laplacian[:, : len(free)], -laplacian[:, len(free) :] @ vectors).T
    found = np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)]).round(9).T
    return {id: (float(lat), float(lon)) for id, (lat, lon) in zip(free, found, strict=True)}
