"""One run: the daemon's controller and jobs, with end nodes and links that are only sampled."""

import heapq
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import count

from arqond.controller.events import DemandChanged, Event, SchedulePublished
from arqond.demands.yields.account import Effort
from arqond.model.settings import Settings
from arqond.model.time import Instant, to_us
from arqond.simulation.engine.execution import Delivery, Execution
from arqond.simulation.engine.outages import NEVER_US
from arqond.simulation.engine.tally import Moment, Tally, Totals
from arqond.simulation.engine.world import RandomSource, World, world_of
from arqond.simulation.inline import Inline, start_all_up
from arqond.simulation.scenario.study import Run, Study


@dataclass(frozen=True)
class RunResult:
    totals: Totals
    timeline: list[Moment]
    intervals: int
    """All that were simulated: before, in and after the counted time."""


def simulate(study: Study, run: Run) -> RunResult:
    return Simulation(study.settings(run), world_of(study, run), study.counted_intervals()).run()


class Simulation:
    """It goes on, under full load, until every demand that counts has ended.

    Stopping on time would count the demands that end early and drop those that miss.
    """

    def __init__(self, settings: Settings, world: World, counted: range) -> None:
        self._world, self._interval_us = world, settings.interval_us
        self._until_us = counted.stop * settings.interval_us
        self._controller = start_all_up(settings, world.network)
        self._inline, self._view = Inline(self._controller), self._controller.view
        self._execution = Execution(world)
        self._tally = Tally(world, settings.interval_us, counted)
        self._now_us = 0
        self._agenda: list[tuple[int, int, Callable[[], None]]] = []
        self._order = count()
        self._deliveries: deque[Delivery] = deque()
        self._session_of: dict[int, int] = {}
        self._waits = [
            RandomSource.WAITS.of(world.seed, index) for index in range(len(world.sessions))
        ]
        for outage in world.outages:
            self._at(outage.start_us, partial(self._fail, outage.component))
            self._at(outage.end_us, partial(self._recover, outage.component))
        for index, session in enumerate(world.sessions):
            self._at(session.first_us, partial(self._submit, index))

    def run(self) -> RunResult:
        deque(self.events(), maxlen=0)
        intervals = self._now_us // self._interval_us
        return RunResult(self._tally.totals(), self._tally.timeline, intervals)

    def events(self) -> Iterator[Event]:
        """Runs the simulation, and yields all that the controller says."""
        controller = self._controller
        yield from self._settle()
        while self._now_us < self._until_us or self._tally.waits:
            before = self._now_us // self._interval_us
            self._now_us = now_us = min(
                controller.next_tick_us(self._now_us),
                self._agenda[0][0] if self._agenda else NEVER_US,
                self._deliveries[0].at_us if self._deliveries else NEVER_US,
            )
            # Before the tick: a packet that is made just as its demand expires is in time.
            while self._deliveries and self._deliveries[0].at_us <= now_us:
                self._report(self._deliveries.popleft())
            controller.tick(now_us)
            if now_us // self._interval_us > before:
                self._begin_interval()
            yield from self._settle()
            while self._agenda and self._agenda[0][0] <= now_us:
                heapq.heappop(self._agenda)[2]()
                yield from self._settle()

    def _at(self, time_us: int, action: Callable[[], None]) -> None:
        heapq.heappush(self._agenda, (time_us, next(self._order), action))

    def _settle(self) -> list[Event]:
        events = self._inline.settle(Instant(self._now_us, self._now_us))
        for event in events:
            if isinstance(event, SchedulePublished):
                schedule = event.result.schedule
                for component in {name for task in schedule.tasks for name in task.path}:
                    if not self._view.fault_of(component):
                        self._controller.acknowledge_schedule(component, schedule.interval)
            elif isinstance(event, DemandChanged):
                self._tally.changed(event)
                if event.record.status.ended:
                    self._submit_later(self._session_of.pop(event.record.id))
        return events

    def _begin_interval(self) -> None:
        if result := self._view.published.get(self._now_us // self._interval_us):
            deliveries, useful_us = self._execution.run(result.schedule, self._view.live)
            self._tally.executed(result.schedule, useful_us)
            self._deliveries += deliveries

    def _report(self, delivery: Delivery) -> None:
        """The report of the last packet ends the demand, and frees its room."""
        if record := self._view.live.get(delivery.demand_id):
            before = record.efforts.get(record.demand.source) or Effort(0, 0, 0, 0)
            effort = Effort(
                before.attempts + delivery.attempts,
                before.generation_us + delivery.generation_us,
                self._now_us,
                delivery.packets,
            )
            for end_node in record.demand.ends:
                self._controller.report(record.id, end_node, effort.packets, self._now_us, effort)

    def _submit(self, index: int) -> None:
        session = self._world.sessions[index]
        record = self._controller.submit(session.demand(self._now_us), self._now_us)
        self._session_of[record.id] = index
        self._tally.submitted(record, session.kind)

    def _submit_later(self, index: int) -> None:
        mean_s = self._world.sessions[index].application.resubmit_s
        wait_us = max(to_us(self._waits[index].exponential(mean_s)), 1)
        self._at(self._now_us + wait_us, partial(self._submit, index))

    def _fail(self, component: str) -> None:
        self._controller.set_fault(component, "simulated failure", self._now_us)

    def _recover(self, component: str) -> None:
        for interval in self._view.published:
            self._controller.acknowledge_schedule(component, interval)
        self._controller.set_fault(component, None, self._now_us)
