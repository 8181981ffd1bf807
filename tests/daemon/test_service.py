from contextlib import closing
from itertools import count
from types import SimpleNamespace

import anyio

from arqond.daemon import clock
from arqond.daemon.metrics.counters import Metrics
from arqond.daemon.service import Service
from arqond.daemon.store import Store
from tests.support.core import Wire


def test_time_is_kept_when_an_interval_ends_in_the_middle_of_a_tick(tmp_path, monkeypatch):
    wire = Wire()
    readings = count(wire.now_us, 1_100_000)
    monkeypatch.setattr(clock, "now", lambda: clock.Instant(next(readings), 0))

    async def keep_time_for_a_while(store):
        router = SimpleNamespace(transmit=lambda outgoing: None, endpoint="tcp://127.0.0.1:0")
        service = Service(wire.controller, wire.rules, router, store, None, Metrics())
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(service.keep_time)
            while wire.state.closed < 1010:
                await anyio.lowlevel.checkpoint()
            tasks.cancel_scope.cancel()

    with closing(Store(tmp_path)) as store:
        anyio.run(keep_time_for_a_while, store)
    assert wire.state.audited >= 1008
