"""The wiring of the core."""

from dataclasses import replace

from arqond.controller.admission.queue import AdmissionQueue
from arqond.controller.components import Components
from arqond.controller.demands import Demands
from arqond.controller.events import Event
from arqond.controller.intervals import Intervals
from arqond.controller.saved import Changes, Progress, Saved
from arqond.controller.settings_change import can_take_over
from arqond.controller.state import State
from arqond.model.network import Network
from arqond.model.settings import Settings

UNSAVED_NUMBERS = 1_000_000


class Controller:
    """Commands go to `demands`, `plant`, `admissions` and `intervals`; `state` is for reading.

    A command that raises `Refusal` has changed nothing. After any command, take the events; and
    if `state.must_save`, write the changes before anyone hears of them.
    """

    def __init__(
        self,
        settings: Settings,
        network: Network,
        now_us: int,
        saved: Saved | None = None,
        restart_grace_us: int = 0,
    ) -> None:
        current = now_us // settings.interval_us
        saved = saved or Saved(
            Progress(settings.interval_us, 0, current + settings.offset, current)
        )
        self.state = state = State(settings, network, saved)
        if not can_take_over(settings.policy, saved.progress.policy):
            # No agreement is live, and calibrations are admitted again.
            for booking in saved.bookings:
                state.plan.remove(booking.task.id)
        if not saved.complete:
            # End nodes may have heard ids and sequences that were never stored.
            state.ledger.last_id += UNSAVED_NUMBERS
            for record in list(state.ledger.live.values()):
                state.ledger.put(replace(record, sequence=record.sequence + UNSAVED_NUMBERS))
        self.admissions = AdmissionQueue(state, now_us + settings.report_grace_us)
        self.demands = Demands(state, self.admissions, now_us + restart_grace_us)
        self.plant = Components(state, self.admissions)
        self.intervals = Intervals(state, self.admissions, saved, now_us)
        self._decided = self._last_decided(now_us)

    def tick(self, now_us: int) -> None:
        """Safe to call at any time and at any rate; `next_tick_us` gives the times that matter."""
        self.plant.release_held(now_us)
        if self.intervals.advance(now_us):
            self.plant.retry()
        self.demands.expire(now_us)
        if (decided := self._last_decided(now_us)) != self._decided:
            self._decided = decided
            self.admissions.intake.release()

    def next_tick_us(self, now_us: int) -> int:
        state = self.state
        if len(self.admissions.intake) and (due_us := state.decision_due_us(now_us)) > now_us:
            return due_us
        return (state.interval_at(now_us) + 1) * state.settings.interval_us

    def reconfigure(self, settings: Settings, network: Network) -> None:
        """The interval, the offset and the policy must be as they were."""
        self.state.settings = settings
        self.plant.reload(network)

    def take_events(self) -> list[Event]:
        events, self.state.events = self.state.events, []
        return events

    def take_changes(self) -> Changes:
        state = self.state
        registry = state.network_manager.registry() if state.registry_unsaved else None
        state.must_save = state.registry_unsaved = False
        progress = Progress(
            state.settings.interval_us,
            state.ledger.last_id,
            state.closed,
            self.intervals.audited,
            {k: tuple(sorted(each.waiting)) for k, each in state.schedules.published.items()},
            state.settings.policy,
        )
        return Changes(progress, state.ledger.take_unsaved(), state.plan.take_unsaved(), registry)

    def _last_decided(self, now_us: int) -> int:
        return self.state.interval_at(now_us) - (now_us < self.state.decision_due_us(now_us))
