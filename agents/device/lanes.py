"""All the lanes of a driver that has `begin`, and their threads."""

from collections.abc import Callable, Iterable

import anyio
from anyio.abc import TaskGroup

from agents.device.duty import Duty
from agents.device.lane import Lane
from agents.device.thread import TimedThread
from agents.timetable import Attempt
from arqond.model.schedule import ComponentSchedule

LAST_END_S = 5.0


class Lanes:
    def __init__(self, make: Callable[[Duty], Lane]) -> None:
        self._make = make
        self._lanes: dict[Duty, Lane] = {}
        self._threads: list[TimedThread] = []

    def serve(self, schedule: ComponentSchedule, tasks: TaskGroup) -> None:
        for duty in {Duty("begin", schedule.component, task.channel) for task in schedule.tasks}:
            if duty not in self._lanes:
                lane = self._lanes[duty] = self._make(duty)
                self._threads.append(TimedThread("driver-begin", lane.steps()))
                tasks.start_soon(_run, lane, self._threads[-1])
        self.wake()

    def wake(self) -> None:
        """For when the timetable has changed."""
        for thread in self._threads:
            thread.wake()

    def prepared(self, attempts: Iterable[Attempt]) -> None:
        for attempt in attempts:
            self._lanes[Duty("begin", attempt.component, attempt.channel)].prepared.append(attempt)

    def is_running(self, component: str) -> bool:
        lanes = self._lanes.items()
        return any(lane.is_running for duty, lane in lanes if duty.component == component)

    @property
    def missed(self) -> int:
        return sum(lane.missed for lane in self._lanes.values())


async def _run(lane: Lane, thread: TimedThread) -> None:
    """Holds up a stop until the attempt under way has had its `end`, so that `close` comes last."""
    try:
        await thread.run()
    finally:
        lane.stopping = True
        thread.wake()
        with anyio.move_on_after(LAST_END_S, shield=True):
            await thread.join()
