from threading import Thread

import anyio

from arqond.controller.ready import Message
from arqond.daemon.metrics.counters import Metrics
from arqond.daemon.peers.router import Router
from tests.support.daemon import dealer
from tests.support.patience import STEP_S, patient

pytestmark = patient


async def route_of(router, peer):
    peer.send(b"hello")
    while not (incoming := router.receive(1)):
        await router.wait(STEP_S)
    return incoming[0][0]


def test_closing_waits_for_no_peer_that_has_just_left():
    anyio.run(close_as_peers_leave)


async def close_as_peers_leave():
    """It is a race within libzmq, so it gets many chances."""
    metrics = Metrics()
    for turn in range(500):
        router = Router(None, metrics)
        endpoint = router.bind("tcp://127.0.0.1:*")
        peers = [dealer(endpoint) for _ in range(4)]
        routes = [await route_of(router, peer) for peer in peers]
        for peer in peers:
            peer.close()
        router.transmit([Message(route, b"reply") for route in routes] * (1 + turn % 11))
        closing = Thread(target=router.close, daemon=True)
        closing.start()
        closing.join(STEP_S)
        assert not closing.is_alive()
