"""Runs a driver from the schedules that it is given. It knows nothing of the connection."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable, Collection, Iterable, Sequence, Set
from contextlib import asynccontextmanager, closing
from functools import partial

import anyio
from anyio.abc import TaskGroup

from agents import pacing
from agents.concurrency import Wakeup, background
from agents.device.driver import Driver, Host, attempt_method, overrides, warn_of_uncalled
from agents.device.duty import Duty
from agents.device.faults import Faults
from agents.device.lane import Lane
from agents.device.lanes import Lanes
from agents.device.recovery import recover
from agents.device.shedding import Shedder
from agents.device.thread import DriverThread
from agents.errors import ArqonError
from agents.timetable import Attempt, Cursor, Timetable, demands_in, ends_us, only
from agents.transport.features import feature_names
from arqond.model.features import CHANNELS, STREAM
from arqond.model.schedule import ComponentSchedule
from arqond.model.time import to_seconds

CLOSE_S = 5.0
CALIBRATION_GRACE_US = 100_000
"""`calibrate` may block until its slot ends, and the next slot may begin at that very moment."""
CHANNELS_POLL_S = 0.002

log = logging.getLogger("arqon")


class DriverFailed(ArqonError):
    """The driver could not be opened."""


class Executor:
    def __init__(
        self,
        driver: Driver,
        host: Host,
        taken: Callable[[ComponentSchedule], None],
        *,
        sheds: bool = True,
    ) -> None:
        """With `sheds`, a driver that cannot keep up loses bonus attempts before promised ones."""
        self.hang_s = 5.0
        """A call that overruns its attempt, or its interval's start, by this long has hung."""
        self.missed = 0
        """Attempts that were skipped because their start had passed, or for promised ones."""
        self.features: tuple[str, ...] = ()
        """The driver's, once it is open: it may learn them from the device."""
        self._driver = driver
        self._host = host
        self._taken = taken
        self._sheds = sheds
        self.failed_to_close = False
        self._timetable = Timetable()
        self._waiting = Timetable()
        self._current = Timetable()
        """What the daemon has sent since the last registration, and so stands by."""
        self._cancelled: set[int] = set()
        self._faults = Faults(host.name, lambda: self._loop.time())
        self._lanes = Lanes(self._make_lane)
        self._timed = False
        """Whether the driver has `begin`."""
        self._cursors: dict[Duty, Cursor] = {}
        self._in_hand_us: dict[Duty, int] = {}
        """The start of the attempt for which the driver is being called."""
        self._work = Wakeup()
        self._loaded = Wakeup()
        self._tasks: TaskGroup
        self._loop: asyncio.AbstractEventLoop
        host.on_ready = self._faults.vouch

    @property
    def failures(self) -> int:
        """How many calls have raised."""
        return self._faults.count

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        self._loop = asyncio.get_running_loop()
        self._host.skips.opened_us = self._host.now_us()
        with closing(DriverThread("driver")) as thread:
            if error := await thread.run(partial(self._driver.open, self._host)):
                log.error("%s: the driver failed in open", self._host.name, exc_info=error)
                raise DriverFailed(f"the driver failed to open: {error!r}") from error
            try:
                self.features = feature_names(self._driver.features)
                self._timed = overrides(self._driver, "begin")
                warn_of_uncalled(self._driver)
                async with background() as self._tasks:
                    self._tasks.start_soon(recover, self._driver, self._faults)
                    if self._timed:
                        self._tasks.start_soon(self._log_unbegun)
                    self._tasks.start_soon(self._load, thread)
                    if (method := attempt_method(self._driver)) and CHANNELS not in self.features:
                        self._take_up(Duty(method))
                    yield
            finally:
                with anyio.move_on_after(CLOSE_S, shield=True) as waiting:
                    if error := await thread.run(self._driver.close):
                        self._faults.failed(Duty("close"), (), error)
                self.failed_to_close = waiting.cancelled_caught or error is not None
                if waiting.cancelled_caught:
                    log.error("the driver did not close within %g s", CLOSE_S)

    def registered(self) -> None:
        self._current = Timetable()

    def offer(self, schedule: ComponentSchedule) -> None:
        self._current.add(schedule)
        self._host.skips.expect(schedule)
        if self._timetable.holds(schedule):
            self._taken(schedule)
        elif not self._waiting.holds(schedule):
            self._waiting.add(schedule)
            self._work.notify()

    def skip(self, ended: Iterable[int]) -> None:
        self._timetable.ended = frozenset(ended)
        self._host.skips.excuse(self._timetable.ended)
        self._cancelled &= self._timetable.ended
        self._lanes.wake()
        self._work.notify()

    def compare_clocks(self, daemon_us: int) -> None:
        for timetable in (self._timetable, self._waiting, self._current):
            timetable.compare_clocks(daemon_us, self._host.now_us())

    def not_ready(self) -> dict[str, str]:
        """The driver's own word comes first."""
        faults = self._faults.causes(self._host.components) | self._host.not_ready()
        # A hub may have lost an EGI since, when the network was reloaded.
        return {name: why for name, why in faults.items() if name in self._host.components}

    async def _load(self, thread: DriverThread) -> None:
        while True:
            if ended := frozenset(self._timetable.ended) - self._cancelled:
                self._cancelled |= ended
                await self._cancel(thread, ended)
            elif self._waiting.schedules:
                schedule = self._waiting.schedules[0]
                if any(map(demands_in, self._timetable.displaced_by(schedule))):
                    await self._start_afresh(thread)
                    continue
                if ends_us(schedule) > self._host.now_us():
                    await self._load_one(thread, schedule)
                self._waiting.remove(schedule)
            else:
                await self._work.wait()

    async def _start_afresh(self, thread: DriverThread) -> None:
        """The daemon has lost its state, and may give the old demands' ids to new ones.

        So all are cancelled at once, and whatever it has sent since is loaded after that.
        """
        self._waiting.schedules = [
            each
            for each in self._current.schedules
            if demands_in(each) or not self._timetable.holds(each)
        ]
        held = self._timetable.schedules
        self._timetable.schedules = [only(each, lambda task: task.demand is None) for each in held]
        self._lanes.wake()
        if void := {demand for each in held for demand in demands_in(each)} - self._cancelled:
            await self._cancel(thread, void)

    async def _cancel(self, thread: DriverThread, demands: Set[int]) -> None:
        call = partial(self._driver.cancel, demands)
        duty, components = Duty("cancel"), self._host.components
        if await self._call(thread, duty, call, components, self._host.now_us()):
            self._faults.worked(duty, components)

    async def _load_one(self, thread: DriverThread, schedule: ComponentSchedule) -> None:
        """A schedule that fails is not acknowledged, so the daemon sends it again."""
        component = schedule.component
        call = partial(self._driver.load, self._timetable.without_ended(schedule))
        if await self._call(thread, Duty("load"), call, [component], schedule.begins_us):
            if attempt_method(self._driver) is None and not self._timed:
                self._host.skips.loaded(schedule, self._host.now_us(), STREAM in self.features)
            self._faults.worked(Duty("load"), [component])
            self._timetable.add(schedule)
            self._loaded.notify()
            self._taken(schedule)
            if overrides(self._driver, "calibrate"):
                self._take_up(Duty("calibrate", component))
            if (method := attempt_method(self._driver)) and CHANNELS in self.features:
                for channel in {task.channel for task in schedule.tasks}:
                    self._take_up(Duty(method, component, channel))
            if self._timed:
                self._lanes.serve(schedule, self._tasks)

    def _make_lane(self, duty: Duty) -> Lane:
        def is_calibrating(attempt: Attempt) -> bool:
            slot_us = self._in_hand_us.get(Duty("calibrate", duty.component))
            return slot_us is not None and slot_us < attempt.start_us

        shared = self._driver, self._host, self._timetable, self._faults
        return Lane(duty, *shared, lambda: self.hang_s, is_calibrating)

    async def _log_unbegun(self) -> None:
        logged = 0
        while True:
            await anyio.sleep(1)
            if count := self._lanes.missed - logged:
                log.warning("%s: %d attempts could not begin in time", self._host.name, count)
                logged += count

    def _take_up(self, duty: Duty) -> None:
        if duty not in self._cursors:
            batch_us = self._driver.batch_us if duty.method == "prepare_batch" else 0
            shedder = Shedder(self._driver.lead_us, batch_us)
            self._cursors[duty] = Cursor(
                self._timetable,
                duty.covers,
                self._host.now_us(),
                self._driver.lead_us,
                batch_us,
                duty.component,
                CALIBRATION_GRACE_US if duty.method == "calibrate" else 0,
                STREAM in self.features,
                shedder if self._sheds else None,
            )
            self._tasks.start_soon(self._announce, duty, shedder)

    async def _announce(self, duty: Duty, shedder: Shedder) -> None:
        """Calls the driver for the duty's attempts or calibrations, as they fall due."""
        method, cursor, now_us = duty.method, self._cursors[duty], self._host.now_us
        batched = method == "prepare_batch"

        done: list[Attempt] = []

        def hand_over(attempts: Sequence[Attempt]) -> None:
            # Checked on the driver's thread, at the last moment.
            at_us = now_us()
            if live := [each for each in attempts if cursor.still_on(each, at_us)]:
                if not self._timed:
                    self._host.skips.given(live, at_us)
                getattr(self._driver, method)(live if batched else live[0])
                done.extend(live)

        with closing(DriverThread(f"driver-{method}")) as thread:
            async for batch in self._pace(cursor):
                began_us, called = now_us(), 0
                for attempts in [batch] if batched else [[attempt] for attempt in batch]:
                    # A trip to the thread for an attempt that is past would make the next one late.
                    if called and not cursor.still_on(attempts[0], now_us()):
                        continue
                    called += len(attempts)
                    self._in_hand_us[duty] = attempts[0].start_us
                    if method == "calibrate":
                        await self._wait_for_channels(attempts[0])
                    components = {attempt.component for attempt in attempts}
                    end_us = max(attempt.end_us for attempt in attempts)
                    call = partial(hand_over, attempts)
                    if not await self._call(thread, duty, call, components, end_us):
                        self._host.skips.skipped(attempts)
                    del self._in_hand_us[duty]
                    self._faults.worked(duty, {attempt.component for attempt in done})
                    if self._timed and method != "calibrate":
                        self._lanes.prepared(done)
                    done.clear()
                shedder.took(called, now_us() - began_us, waited=now_us() >= batch[-1].start_us)

    async def _wait_for_channels(self, slot: Attempt) -> None:
        """Until every call for an earlier attempt has returned, or the slot has been missed.

        A device that is set in `begin` has no queue, so it also waits for the slot's start.
        """

        def is_busy(duty: Duty, now_us: int) -> bool:
            if duty in self._in_hand_us:
                return self._in_hand_us[duty] < slot.start_us
            due_us = self._cursors[duty].due_us(now_us)
            return due_us is not None and due_us + self._driver.lead_us < slot.start_us

        def is_in_use(now_us: int) -> bool:
            if self._timed and (now_us < slot.start_us or self._lanes.is_running(slot.component)):
                return True
            duties = (duty for duty in self._cursors if duty.component == slot.component)
            return any(duty.channel is not None and is_busy(duty, now_us) for duty in duties)

        last_us = min(slot.start_us + CALIBRATION_GRACE_US, slot.end_us)
        while (now_us := self._host.now_us()) <= last_us and is_in_use(now_us):
            await anyio.sleep(min(CHANNELS_POLL_S, to_seconds(abs(slot.start_us - now_us) + 1)))

    def _pace(self, cursor: Cursor) -> AsyncIterator[list[Attempt]]:
        quiet_until = 0.0

        def going() -> bool:
            nonlocal quiet_until
            if cursor.missed and anyio.current_time() >= quiet_until:
                log.warning("%s: skipped %d late attempts", self._host.name, cursor.missed)
                self.missed += cursor.missed
                cursor.missed, quiet_until = 0, anyio.current_time() + 1
            return True

        return pacing.batches(cursor, self._host.now_us, self._loaded, going)

    async def _call(
        self,
        thread: DriverThread,
        duty: Duty,
        call: Callable[[], object],
        components: Collection[str],
        due_us: int,
    ) -> bool:
        """Whether the call returned. While it hangs, and after it raises, a fault is reported."""
        allowed_s = max(0.0, to_seconds(due_us - self._host.now_us())) + self.hang_s
        with self._faults.watching(duty, allowed_s):
            error = await thread.run(call)
        if error is not None:
            self._faults.failed(duty, components, error)
        return error is None
