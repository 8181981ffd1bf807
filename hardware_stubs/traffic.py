"""An emulated end node's demands: it picks a partner and an application, again and again."""

import logging
import math
import uuid
from dataclasses import dataclass

import anyio
import numpy as np

from agents import EndNode, Refused, Unreachable
from arqond.model.network import Network, Route
from arqond.protocol.requests import Terms
from hardware_stubs.applications import APPLICATIONS, Application, Size, size_for
from hardware_stubs.config import Traffic
from hardware_stubs.network_file import neighbours_in

PARTNERS_TRIED = 4
BEARABLE_SLOWDOWN = 16
SLOWDOWNS = [2**power for power in range(17)]
"""On a slow path a demand needs more intervals than `Traffic` gives it, by one of these factors."""

log = logging.getLogger("arqon")


@dataclass(frozen=True)
class Wish:
    partner: str
    application: Application
    size: Size
    slowdown: int


class TrafficGenerator:
    def __init__(
        self, node: EndNode, network: Network, traffic: Traffic, rng: np.random.Generator
    ) -> None:
        self._node = node
        self._traffic = traffic
        self._rng = rng
        self._rings = partners_by_distance(network, node.name)

    async def run(self) -> None:
        until = anyio.current_time() + (self._traffic.duration_s or math.inf)
        while self._rings:
            await anyio.sleep(self._traffic.pause_s * self._rng.uniform(0.2, 1.8))
            if anyio.current_time() >= until:
                return
            try:
                if wish := await self._choose():
                    demand = await self._node.submit_terms(self._terms_of(wish))
                    await demand.ended()
            except (Refused, Unreachable) as error:
                self._node.check()
                log.info("%s: %s", self._node.name, error)

    async def _choose(self) -> Wish | None:
        """The first wish that a path can meet in good time, or else the least slow one."""
        wishes = []
        share = min(self._traffic.share * self._rng.uniform(0.5, 1.5), 1)
        for _ in range(PARTNERS_TRIED):
            partner = self._pick_partner()
            routes = (await self._node.capabilities(partner)).routes
            if not routes:
                continue
            route = max(routes, key=lambda route: route.rate_hz)
            for index in self._rng.permutation(len(APPLICATIONS)):
                if wish := self._wish_for(partner, APPLICATIONS[index], route, share):
                    if wish.slowdown <= BEARABLE_SLOWDOWN:
                        return wish
                    wishes.append(wish)
        return min(wishes, key=lambda wish: wish.slowdown, default=None)

    def _pick_partner(self) -> str:
        """Beyond the first rings the odds fall: there, most are too far for any application."""
        weights = 1 / np.maximum(np.arange(len(self._rings)), 2)
        ring = self._rings[self._rng.choice(len(weights), p=weights / weights.sum())]
        return ring[self._rng.integers(len(ring))]

    def _wish_for(
        self, partner: str, application: Application, route: Route, share: float
    ) -> Wish | None:
        interval_us = self._node.connection.welcome.interval_us
        share = min(max(share, 2 * route.setup_us / interval_us), 1)
        for slowdown in SLOWDOWNS:
            intervals = self._traffic.intervals * slowdown
            if size := size_for(application, route, interval_us, intervals, share):
                return Wish(partner, application, size, slowdown)
        return None

    def _terms_of(self, wish: Wish) -> Terms:
        welcome = self._node.connection.welcome
        # One to spare, in case the open interval closes while the demand is on its way.
        first = self._node.now_us() // welcome.interval_us + welcome.offset + 2
        return Terms(
            destination=wish.partner,
            pairs=wish.application.pairs,
            window_us=wish.size.window_us,
            min_fidelity=wish.application.min_fidelity,
            minsep_us=wish.size.minsep_us,
            instances=wish.size.instances,
            expiry_us=(first + self._traffic.intervals * wish.slowdown) * welcome.interval_us,
            session=uuid.uuid4().hex[:12],
            metadata={"application": wish.application.name},
        )


def partners_by_distance(network: Network, name: str) -> list[list[str]]:
    """The end nodes that take demands from this one, in rings from the nearest outwards."""
    neighbours = neighbours_in(network)
    rings, seen, frontier = [], {name}, {name}
    while frontier:
        frontier = {other for each in frontier for other in neighbours[each]} - seen
        seen |= frontier
        nodes = frontier & network.end_nodes.keys()
        frontier -= nodes
        allowed = ((node, network.end_nodes[node].accept_from) for node in sorted(nodes))
        if ring := [node for node, sources in allowed if sources is None or name in sources]:
            rings.append(ring)
    return rings
