"""The core's boundary."""

from arqond.controller.admission.queue import AdmissionQueue
from arqond.controller.availability import Availability
from arqond.controller.components import Components
from arqond.controller.demands import Demands
from arqond.controller.events import StorageChanged
from arqond.controller.group_commit import GroupCommit
from arqond.controller.intervals import Intervals
from arqond.controller.maintenance import MaintenanceDesk
from arqond.controller.measurements import Measurements
from arqond.controller.ready import Ready, Relay
from arqond.controller.restart import resume
from arqond.controller.reviews import Reviews
from arqond.controller.saved import Progress, Saved
from arqond.controller.state import State
from arqond.controller.view import View
from arqond.controller.yields.desk import Yields
from arqond.demands.archive import Archive
from arqond.model.jobs import ScheduleResult
from arqond.model.network import Network
from arqond.model.settings import Settings
from arqond.model.time import Instant


class Controller:
    """Commands go in, `ready` hands out all that follows from them, and `view` is for reading.

    Time is an argument. A command that raises `Refusal` has changed nothing.
    """

    def __init__(
        self,
        settings: Settings,
        network: Network,
        now_us: int,
        saved: Saved | None = None,
        restart_grace_us: int = 0,
        archive: Archive | None = None,
    ) -> None:
        """`archive` must show every write that is confirmed. Without it, all stays in memory."""
        current = now_us // settings.interval_us
        saved = saved or Saved(
            Progress(settings.interval_us, 0, current + settings.offset, current)
        )
        self._state = state = State(settings, network, saved, archive)
        resume(state, saved, now_us)
        self._commits = GroupCommit(state)
        self._queue = queue = AdmissionQueue(state, now_us + settings.report_grace_us)
        self._reviews = reviews = Reviews(state, queue)
        yields = Yields(state, queue, reviews)
        self._demands = demands = Demands(state, queue, yields, now_us + restart_grace_us)
        measurements = Measurements(state, reviews)
        self._availability = availability = Availability(state, reviews, measurements, now_us)
        reviews.after_loading()
        components = Components(state, queue, reviews, measurements)
        maintenance = MaintenanceDesk(state, queue)
        self._intervals = Intervals(state, queue, yields, now_us)
        self._opened = state.open_interval + 1
        """The first interval whose opening has yet to be seen to."""
        self._decided = self._last_decided(now_us)
        self._relay: Relay = lambda events, steady_us: []
        self.view = View(state, queue.intake, self._intervals, yields.log, now_us)

        # From end nodes.
        self.submit = demands.submit
        self.quote = demands.quote
        self.search = demands.search
        self.amend = demands.amend
        self.report = demands.report
        self.terminate = demands.terminate
        self.acknowledge_demand = demands.acknowledge
        # From any peer, or the operator.
        self.register = availability.register
        self.add_components = components.add
        self.set_fault = availability.set_fault
        self.lose = availability.lose
        self.heard = yields.heard
        self.measure_link = measurements.of_link
        self.measure_path = measurements.of_path
        self.acknowledge_schedule = state.schedules.acknowledge
        self.drain = components.drain
        self.restore = components.restore
        self.add_maintenance = maintenance.add
        self.remove_maintenance = maintenance.remove
        self.reconfigure = components.reconfigure
        # From whoever drives the core.
        self.admission_done = queue.finish
        self.admission_lost = queue.worker_lost
        self.schedule_drafted = self._intervals.keep
        self.assume_served = self._intervals.assume_served
        self.flush = self._commits.flush

    def attach(self, relay: Relay) -> None:
        """Without a gateway there are no messages."""
        self._relay = relay

    def tick(self, now_us: int, unheard_us: int = 0) -> None:
        """Safe to call at any time and at any rate; `next_tick_us` gives the times that matter.

        Reports from the last `unheard_us` may not have been read, so expiries wait for them.
        """
        self._availability.follow_the_clock(now_us)
        if self._intervals.advance(now_us):
            self._reviews.after_opening(self._opened)
            self._opened = self._state.open_interval + 1
        self._demands.expire(now_us, unheard_us)
        if (decided := self._last_decided(now_us)) != self._decided:
            self._decided = decided
            self._queue.intake.release()

    def next_tick_us(self, now_us: int) -> int:
        state = self._state
        if len(self._queue.intake) and (due_us := state.decision_due_us(now_us)) > now_us:
            return due_us
        return (state.interval_at(now_us) + 1) * state.settings.interval_us

    def schedule_made(self, result: ScheduleResult, now_us: int) -> None:
        """It is published once it is on disk, or the disk has failed."""
        self._intervals.keep(result)
        if self._state.storage_ok:
            self._commits.hold_schedule(result)
        else:
            self._intervals.publish([result], now_us)

    def ready(self, now: Instant) -> Ready:
        state = self._state
        if admission := self._queue.next_job(now.wall_us):
            state.jobs.append(admission)
        jobs, state.jobs = state.jobs, []
        events, state.events = state.events, []
        messages = self._commits.release(self._relay(events, now.steady_us))
        return Ready(*self._commits.begin(now.steady_us), messages, jobs, events)

    def persisted(self, now_us: int) -> None:
        self._intervals.publish(self._commits.succeed(), now_us)
        if not self._state.storage_ok:
            # What went out during this write is not on disk yet.
            self._state.storage_ok = self._state.must_sync = True
            self._state.events.append(StorageChanged(None))

    def persist_failed(self, cause: str, now_us: int) -> None:
        """The changes are handed out again, with later ones, until a write succeeds."""
        schedules, decisions = self._commits.fail()
        if self._state.storage_ok:
            self._state.storage_ok = False
            self._state.events.append(StorageChanged(cause))
        self._demands.withdraw(decisions, now_us)
        self._intervals.publish(schedules, now_us)

    def _last_decided(self, now_us: int) -> int:
        return self._state.interval_at(now_us) - (now_us < self._state.decision_due_us(now_us))
