"""Keeps a decision quick where a pair has many paths whose links wait for each other."""

from dataclasses import replace
from functools import lru_cache

from arqond.model.network import Chain, Route
from arqond.network.chains import chain_of

CHAINS_MODELLED = 3
"""Each takes up to a tenth of a second the first time."""


@lru_cache(maxsize=64)
def stand_ins(routes: tuple[Route, ...]) -> dict[Route, Route]:
    """The slower routes are all sized as one path that has the worst of each."""
    unmeasured = {route.chain: route.chain.rate_hz for route in routes if route.chain}
    chains = sorted(filter(unmeasured.get, unmeasured), key=lambda each: -(each.rate_hz or 0))
    if len(chains) <= CHAINS_MODELLED:
        return {}
    slower = chains[CHAINS_MODELLED - 1 :]
    return {
        route: _with_chain(route, _worst(route.chain, slower))
        for route in routes
        if route.chain and route.chain in slower
    }


def _worst(own: Chain, chains: list[Chain]) -> Chain:
    alike = [each for each in chains if len(each.rates_hz) == len(own.rates_hz)]
    return chain_of(
        tuple(map(min, zip(*(each.rates_hz for each in alike), strict=True))),
        min((each.memory_s for each in alike if each.memory_s), default=None),
        min(each.swap_success for each in alike),
        max(each.delay_s for each in alike),
    )


def _with_chain(route: Route, chain: Chain) -> Route:
    assert route.chain and route.chain.rate_hz and chain.rate_hz
    return replace(route, chain=chain, rate_hz=route.rate_hz / route.chain.rate_hz * chain.rate_hz)
