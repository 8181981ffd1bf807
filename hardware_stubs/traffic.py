"""An emulated end node's demands: it picks a partner and an application, again and again."""

import logging
import math
import uuid

import anyio
import numpy as np

from agents import EndNode, Refused, Unreachable
from arqond.model.network import Network, Route
from arqond.protocol.requests import Terms
from hardware_stubs.applications import size_for
from hardware_stubs.config import Traffic
from hardware_stubs.network_file import neighbours_in

PARTNERS_TRIED = 4
BEARABLE_SLOWDOWN = 16
SLOWDOWNS = [2**power for power in range(17)]
"""On a slow path a demand needs more intervals than `Traffic` gives it, by one of these factors."""

log = logging.getLogger("arqon")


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
                if terms := await self._choose():
                    demand = await self._node.submit_terms(terms)
                    await demand.ended()
            except (Refused, Unreachable) as error:
                self._node.check()
                log.info("%s: %s", self._node.name, error)

    async def _choose(self) -> Terms | None:
        """The first demand that a path can meet in good time, or else the least slow one."""
        slow, names = [], list(self._traffic.application)
        share = min(self._traffic.share * self._rng.uniform(0.5, 1.5), 1)
        for _ in range(PARTNERS_TRIED):
            partner = self._pick_partner()
            routes = (await self._node.capabilities(partner)).routes
            if not routes:
                continue
            route = max(routes, key=lambda route: route.rate_hz)
            for index in self._rng.permutation(len(names)):
                if found := self._terms_for(partner, names[index], route, share):
                    slowdown, terms = found
                    if slowdown <= BEARABLE_SLOWDOWN:
                        return terms
                    slow.append(found)
        return min(slow, key=lambda found: found[0])[1] if slow else None

    def _pick_partner(self) -> str:
        """Beyond the first rings the odds fall: there, most are too far for any application."""
        weights = 1 / np.maximum(np.arange(len(self._rings)), 2)
        ring = self._rings[self._rng.choice(len(weights), p=weights / weights.sum())]
        return ring[self._rng.integers(len(ring))]

    def _terms_for(
        self, partner: str, name: str, route: Route, share: float
    ) -> tuple[int, Terms] | None:
        """The least slowdown at which the route can promise a packet, and the demand for it."""
        application, welcome = self._traffic.application[name], self._node.connection.welcome
        share = application.share or min(max(share, 2 * route.setup_us / welcome.interval_us), 1)
        # One to spare, in case the open interval closes while the demand is on its way.
        first = self._node.now_us() // welcome.interval_us + welcome.offset + 2
        for slowdown in SLOWDOWNS:
            intervals = self._traffic.intervals * slowdown
            if size := size_for(application, route, welcome.interval_us, intervals, share):
                return slowdown, Terms(
                    destination=partner,
                    pairs=application.pairs,
                    window_us=size.window_us,
                    min_fidelity=application.min_fidelity,
                    minsep_us=size.minsep_us,
                    instances=size.instances,
                    expiry_us=(first + intervals) * welcome.interval_us,
                    session=uuid.uuid4().hex[:12],
                    metadata={"application": name},
                    stream=application.stream,
                    share=application.share,
                )
        return None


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
