"""`begin` and `end` for the attempts on one channel of one component."""

from collections import deque
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, replace
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from agents.device.driver import Driver, Host, attempt_method, overrides
from agents.device.duty import Duty
from agents.device.faults import Faults
from agents.device.thread import raised_by
from agents.pacing import LONGEST_SLEEP_US
from agents.timetable import Attempt, Timetable, attempts_of, only
from arqond.model.schedule import ComponentSchedule
from arqond.model.time import to_seconds

POLL_US = 500
"""How often an attempt that is due looks whether `prepare` or `calibrate` has returned."""


@dataclass
class _Place:
    """How far the lane has got in one schedule."""

    own: ComponentSchedule
    """The rows of this channel. They never overlap, so their ends are in order too."""
    row: int = 0
    counted: int = 0


def last_begin_us(attempt: Attempt) -> int:
    """The rest of a stream's attempt always yields. Another needs most of its time for a packet."""
    return attempt.end_us - 1 if attempt.stream else (attempt.generation_us + attempt.end_us) // 2


class Lane:
    """Runs on a thread of its own, and reads the timetable itself, so it never waits for the loop.

    That needs no lock, since the timetable replaces its list of schedules and never changes it.
    """

    def __init__(
        self,
        duty: Duty,
        driver: Driver,
        host: Host,
        timetable: Timetable,
        faults: Faults,
        hang_s: Callable[[], float],
        is_calibrating: Callable[[Attempt], bool],
    ) -> None:
        self.stopping = False
        self.is_running = False
        """From before `begin` is called until `end` has returned."""
        self.missed = 0
        self._is_told_ahead = attempt_method(driver) is not None
        self.prepared: deque[Attempt] = deque()
        """Those for which `prepare` has returned, in order, if the driver has it."""
        self._duty = duty
        self._ending = replace(duty, method="end") if overrides(driver, "end") else None
        self._driver = driver
        self._host = host
        self._timetable = timetable
        self._faults = faults
        self._hang_s = hang_s
        self._is_calibrating = is_calibrating
        self._places: WeakKeyDictionary[ComponentSchedule, _Place] = WeakKeyDictionary()

    def steps(self) -> Iterator[int]:
        """Yields the microseconds to sleep. The sleep may be cut short when there is news."""
        while not self.stopping:
            found = self._next()
            if found is None:
                yield LONGEST_SLEEP_US
                continue
            schedule, row, attempt = found
            if (yield from self._wait_for(attempt, schedule)):
                self._places[schedule].row = row + 1
                yield from self._run(attempt, schedule)

    def _next(self) -> tuple[ComponentSchedule, int, Attempt] | None:
        """Passing over an attempt leaves no mark, so it can still run if the clock steps back."""
        now_us = self._latest_us()
        for schedule in self._timetable.schedules:
            if schedule.component != self._duty.component:
                continue
            if schedule not in self._places:
                # A copy, since a value that holds its own key would never be dropped.
                self._places[schedule] = _Place(replace(only(schedule, self._duty.covers)))
            place = self._places[schedule]
            first = int(place.own.end_us.searchsorted(now_us - schedule.begins_us, "right"))
            for row in range(max(first, place.row), len(place.own)):
                (attempt,) = attempts_of(place.own, row, row + 1)
                is_ended = attempt.demand in self._timetable.ended
                # One that is still to come is judged at its time, which spares a long search.
                if now_us < attempt.start_us or (now_us <= last_begin_us(attempt) and not is_ended):
                    self._count_missed(place, row)
                    return schedule, row, attempt
            self._count_missed(place, len(place.own))
        return None

    def _count_missed(self, place: _Place, stop: int) -> None:
        if (first := max(place.row, place.counted)) < stop:
            own, place.counted = place.own, stop
            owed = own.start_us[first:stop] >= self._host.skips.opened_us - own.begins_us
            live = np.array([task.demand not in self._timetable.ended for task in own.tasks])
            self.missed += int((owed & live[own.task[first:stop]]).sum())

    def _wait_for(
        self, attempt: Attempt, schedule: ComponentSchedule
    ) -> Generator[int, None, bool]:
        """Whether to begin it now. If not, the next attempt has to be looked for again."""
        if (early_us := attempt.start_us - self._host.now_us()) > 0:
            yield min(early_us, LONGEST_SLEEP_US)
            if self._host.now_us() < attempt.start_us:
                return False
        left_us = last_begin_us(attempt) - self._latest_us()
        if left_us < 0 or not self._stands(attempt, schedule):
            return False
        if self._is_calibrating(attempt) or not self._is_prepared(attempt):
            # Ever less often, since a stream's attempt may wait for half an hour.
            waited_us = self._host.now_us() - attempt.start_us
            yield min(left_us + 1, max(POLL_US, waited_us // 8), LONGEST_SLEEP_US)
            return False
        return True

    def _run(self, attempt: Attempt, schedule: ComponentSchedule) -> Iterator[int]:
        self.is_running = True
        if (yield from self._call(self._duty, attempt)):
            # The ledger takes whatever this lies beyond the set-up for lost generation time.
            self._host.skips.given([attempt], self._host.now_us())
            while self._stands(attempt, schedule):
                if (left_us := attempt.end_us - self._latest_us()) <= 0:
                    break
                yield min(left_us, LONGEST_SLEEP_US)
        if self._ending:
            yield from self._call(self._ending, attempt)
        self.is_running = False

    def _call(self, duty: Duty, attempt: Attempt) -> Generator[int, None, bool]:
        # Not until the attempt's end: a stream's may last half an hour.
        due_us = attempt.generation_us if duty is self._duty else 0
        allowed_s = max(0.0, to_seconds(due_us - self._host.now_us())) + self._hang_s()
        with self._faults.watching(duty, allowed_s):
            error = raised_by(partial(getattr(self._driver, duty.method), attempt))
            yield 0
        if error is None:
            self._faults.worked(duty, [attempt.component])
        else:
            self._faults.failed(duty, [attempt.component], error)
        return error is None

    def _stands(self, attempt: Attempt, schedule: ComponentSchedule) -> bool:
        is_held = any(held is schedule for held in self._timetable.schedules)
        return is_held and not self.stopping and attempt.demand not in self._timetable.ended

    def _is_prepared(self, attempt: Attempt) -> bool:
        if not self._is_told_ahead:
            return True
        while self.prepared and self.prepared[0] != attempt:
            if self.prepared[0].start_us > attempt.start_us:
                return False
            self.prepared.popleft()
        return bool(self.prepared)

    def _latest_us(self) -> int:
        """Either clock may have stepped, so a time is past if one of them says so."""
        return max(self._host.now_us(), self._timetable.stale_before_us)
