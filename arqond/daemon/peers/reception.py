"""Carries messages from the socket to the gateway, and keeps track of how far behind it is."""

from collections import deque
from collections.abc import Callable

import anyio
import structlog

from arqond.daemon import clock
from arqond.daemon.metrics.counters import Metrics
from arqond.daemon.peers.backlog import Backlog
from arqond.daemon.peers.connections import Connections, why_too_few_files
from arqond.daemon.peers.descriptors import inode_of
from arqond.daemon.peers.router import Incoming, Router
from arqond.gateway.gateway import Gateway
from arqond.gateway.load import Load, Shed
from arqond.model.network import Network
from arqond.model.reason import Code, Refusal
from arqond.model.time import SECOND_US, Instant, to_seconds

SLICE_US, CATCHING_UP_SLICE_US = 2000, 40_000
"""Messages are handled for this long before the other loops get their turn. While they pile up,
decisions get little time: an acknowledgement that is read too late would cost a repair."""
DEFERRED_SLICE_US = 5000
BATCH = 64
LOOK_US, CLOSEST_LOOK_US = 50_000, 2000
"""Between looks at an idle socket. A heartbeat may have waited unnoticed since the last one, so
while a clock is in doubt they come more often."""
GATHER_US_A_PEER, LEAST_GATHER_US = 50, 5000
"""To wake costs many times what a heartbeat does, so with many peers messages are left to gather,
at most until the next look."""
ATTENTIVE_US = 50_000
"""Nor for this long after a request that someone waits for, since more tend to follow."""
LEAST_SILENCE_US = 10 * SECOND_US
"""A connection is reaped after three times `dead_after`, but no sooner than this."""

log = structlog.get_logger()


class Reception:
    def __init__(self, router: Router, gateway: Gateway, metrics: Metrics) -> None:
        self._router, self._gateway, self._metrics = router, gateway, metrics
        self._backlog = Backlog(clock.now().steady_us)
        self._connections = Connections(router.endpoint)
        self._batch = deque[Incoming]()
        self._network: Network | None = None
        self._why_too_few: str | None = None
        self._operators: dict[bytes, int] = {}
        """The inode of each one's connection, which is spared: they need no heartbeat."""

    @property
    def why_full(self) -> str | None:
        return self._connections.why_full

    async def serve(
        self, read_clock: Callable[[], Instant], settle: Callable[[Instant], None]
    ) -> None:
        backlog, probe = self._backlog, self._router.probe
        while True:
            now = read_clock()
            self._collect_probe()
            probe.send(now.steady_us)
            self._connections.keep_room(now.steady_us)
            self.tell_gateway(now)
            until_us = now.steady_us + (CATCHING_UP_SLICE_US if backlog.is_behind else SLICE_US)
            is_empty = self._read(read_clock, until_us)
            if is_empty and self._collect_probe():
                is_empty = self._read(read_clock, until_us)
            now = read_clock()
            if is_empty:
                backlog.emptied(now.steady_us)
            until_us = now.steady_us + DEFERRED_SLICE_US
            while (
                are_more := self._gateway.answer_deferred(now, is_empty)
            ) and now.steady_us < until_us:
                now = read_clock()
            settle(now)
            # It always yields, or a flood would starve every timer.
            await (self._rest(now) if is_empty and not are_more else anyio.lowlevel.checkpoint())

    async def reap(self) -> None:
        while True:
            silent_us = max(3 * self._gateway.presence.rules.dead_after_us, LEAST_SILENCE_US)
            await anyio.sleep(to_seconds(silent_us) / 2)
            operators = self._gateway.sessions.operators
            self._operators = {id: its for id, its in self._operators.items() if id in operators}
            # A peer that the daemon has not answered may be waiting for that.
            silent_us += clock.now().steady_us - self._backlog.heard_all_us
            if reaped := self._connections.reap(silent_us, {*self._operators.values()}):
                self._metrics.reaped.inc(reaped)
                log.info("silent connections closed", count=reaped)

    def follow(self, network: Network) -> None:
        if network is not self._network:
            self._network, was = network, self._why_too_few
            self._why_too_few = why_too_few_files(
                len({*map(network.peer_of, network.components())})
            )
            if self._why_too_few and not was:
                log.error("too few open files are allowed", cause=self._why_too_few)

    def tell_gateway(self, now: Instant) -> None:
        backlog, was = self._backlog, self._gateway.load
        backlog.look(now.steady_us)
        self._gateway.load = load = Load(
            backlog.read_all_us,
            backlog.heard_all_us,
            backlog.is_overloaded,
            self._connections.why_full or self._why_too_few,
        )
        if load.is_overloaded and not was.is_overloaded:
            log.warning("overloaded; refusing quotes and new demands")
        elif was.is_overloaded and not load.is_overloaded:
            log.info("no longer overloaded")

    def _collect_probe(self) -> bool:
        if (sent_us := self._router.probe.collect()) is not None:
            self._backlog.queued_through(sent_us)
        return sent_us is not None

    def _read(self, read_clock: Callable[[], Instant], until_us: int) -> bool:
        """Returns whether the socket was emptied."""
        gateway, batch, operators = self._gateway, self._batch, self._gateway.sessions.operators
        while True:
            is_last = False
            if not batch:
                batch += self._router.receive(BATCH)
                is_last = len(batch) < BATCH
            # Read after the messages, or a stall would make their senders' clocks look ahead.
            now = read_clock()
            while batch:
                routing_id, frames, identity, first_frame = batch.popleft()
                refusal = gateway.receive(routing_id, frames, identity, now)
                is_flood = refusal is not None and self._count(refusal)
                if not is_last:
                    self._backlog.read(routing_id, is_flood, now.steady_us)
                if routing_id in operators and routing_id not in self._operators:
                    self._operators[routing_id] = inode_of(self._router.descriptor_of(first_frame))
                # Only a request that is no routine can take long.
                if (
                    gateway.asked_us == now.steady_us
                    and (now := read_clock()).steady_us >= until_us
                ):
                    return False
            if is_last or now.steady_us >= until_us:
                return is_last

    def _count(self, refusal: Refusal) -> bool:
        """Returns whether it is the sender's own doing, and no sign of too much work."""
        self._metrics.refusals.labels(refusal.code.value).inc()
        if is_shed := isinstance(refusal, Shed):
            self._metrics.shed.inc()
        log.debug("request refused", code=refusal.code.value, cause=refusal.message)
        return not is_shed and refusal.code is not Code.QUEUE_FULL

    async def _rest(self, now: Instant) -> None:
        gateway, presence, look_us = self._gateway, self._gateway.presence, LOOK_US
        if now.steady_us < presence.doubts_until_us:
            look_us = min(max(presence.rules.max_clock_offset_us // 4, CLOSEST_LOOK_US), look_us)
        gather_us = len(gateway.sessions.devices) * GATHER_US_A_PEER
        if gather_us >= LEAST_GATHER_US and now.steady_us > gateway.asked_us + ATTENTIVE_US:
            await anyio.sleep(clock.until_multiple_s(min(gather_us, look_us)))
        else:
            await self._router.wait(clock.until_multiple_s(look_us))
