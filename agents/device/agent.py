"""The agent of a hub, junction or backbone: a connection on one side, a driver on the other."""

import asyncio
import logging
from collections.abc import Sequence
from contextlib import suppress

import anyio
from anyio.abc import TaskStatus

from agents.concurrency import Wakeup
from agents.device.driver import Driver, Host, attempt_method, overrides
from agents.device.executor import Executor
from agents.errors import Refused, Unreachable, checking_arguments
from agents.transport.connection import DEFAULT_ENDPOINT, Connection, Listener
from agents.transport.identity import KeyFile, identify
from agents.units import Clock, wall_clock_us
from arqond.model.features import YIELD
from arqond.model.schedule import ComponentSchedule
from arqond.model.time import to_seconds
from arqond.protocol.requests import Declaration, Heartbeat, Register
from arqond.protocol.views import HeartbeatReply, Welcome

log = logging.getLogger("arqon")


class ComponentAgent(Listener):
    def __init__(
        self,
        driver: Driver,
        endpoint: str = DEFAULT_ENDPOINT,
        name: str | None = None,
        *,
        key: KeyFile | None = None,
        declare: Sequence[Declaration] = (),
        clock: Clock = wall_clock_us,
    ) -> None:
        name, credentials = identify(name, key)
        with checking_arguments():
            registration = Register(name=name, role="component", declare=tuple(declare))
        self.connection = Connection(endpoint, registration, credentials, self, clock=clock)
        self.host = Host(name, clock, self._wake_from_thread)
        self.executor = Executor(driver, self.host, self.connection.acknowledge)
        self._loop: asyncio.AbstractEventLoop
        self._said: dict[str, str] = {}
        self._changed = Wakeup()
        self._loads_only = attempt_method(driver) is None and not overrides(driver, "begin")
        self._daemon_us = 0
        """The daemon's time, when it last spoke."""

    async def run(self, *, task_status: TaskStatus[None] = anyio.TASK_STATUS_IGNORED) -> None:
        """Serves until cancelled or refused. It waits for a daemon that is not there yet."""
        self._loop = asyncio.get_running_loop()
        async with self.executor.running():
            self.connection.set_features(self.executor.features)
            async with self.connection.open(None):
                task_status.started()
                while True:
                    self.connection.check()
                    if self.host.measurements:
                        await self._send_measurement()
                    else:
                        await self._changed.wait()

    def on_welcome(self, welcome: Welcome) -> None:
        self.host.components = welcome.components
        self.executor.registered()
        self.executor.hang_s = to_seconds(welcome.dead_after_us)
        self.host.skips.retell()
        self._daemon_us = welcome.now_us

    def on_beat(self, beat: Heartbeat) -> Heartbeat:
        welcome = self.connection.welcome
        if YIELD not in welcome.features:
            return beat
        # By both clocks, so that a step of this one writes off no attempt that is still to come.
        now_us = min(self.host.now_us(), self._daemon_us)
        # A driver that only loads may not hear from its device until the next load.
        lag_us = welcome.interval_us if self._loads_only else 0
        skipped, through_us = self.host.skips.report(self.host.components, now_us, lag_us)
        return beat.model_copy(update={"skipped": skipped, "through_us": through_us})

    def on_beat_answered(self, beat: Heartbeat) -> None:
        skips = self.host.skips
        if beat.through_us is not None:
            skips.told(beat.skipped, beat.through_us)
        if beat.skipped and skips.behind:
            self.connection.beat_now()
        else:
            skips.forget(self._daemon_us)

    def on_heartbeat(self, reply: HeartbeatReply) -> None:
        self.executor.skip(reply.ended)
        self.executor.compare_clocks(reply.now_us)
        self._daemon_us = reply.now_us

    def on_schedule(self, schedule: ComponentSchedule) -> None:
        self.executor.offer(schedule)

    def on_end(self) -> None:
        self._changed.notify()

    def not_ready(self) -> dict[str, str]:
        self._said = self.executor.not_ready()
        return self._said

    async def _send_measurement(self) -> None:
        try:
            await self.connection.request(self.host.measurements.popleft())
        except (Refused, Unreachable) as error:
            log.warning("%s: a measurement was dropped: %s", self.host.name, error)

    def _wake_from_thread(self) -> None:
        # A driver's own thread can outlive the loop.
        with suppress(RuntimeError):
            self._loop.call_soon_threadsafe(self._wake)

    def _wake(self) -> None:
        if self.executor.not_ready().keys() != self._said.keys():
            self.connection.beat_now()
        self._changed.notify()
