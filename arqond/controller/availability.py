"""Components register, fail and return, and are excused while they are in maintenance."""

from arqond.controller.events import HealthChanged, MaintenanceChanged
from arqond.controller.measurements import Measurements
from arqond.controller.reviews import Reviews
from arqond.controller.state import State
from arqond.controller.upkeep import Upkeep
from arqond.model.runners import Runner, described, node_of, program_of
from arqond.network.registry import Registration


class Availability:
    def __init__(
        self, state: State, reviews: Reviews, measurements: Measurements, now_us: int
    ) -> None:
        self._state = state
        self._manager = state.network_manager
        self._reviews = reviews
        self._measurements = measurements
        current = state.interval_at(now_us)
        self._excused_for: tuple[Upkeep, int] = state.upkeep, current
        self._manager.excused = state.upkeep.in_maintenance(current, current)
        self._manager.reroute()

    def register(
        self, peer: str, registration: Registration, now_us: int, ran_until_us: int = 0
    ) -> int:
        """Returns the peer's id. A new `boot` means that it ran nothing after `ran_until_us`."""
        before = self._manager.registration_of(peer)
        registered = self._manager.register(peer, registration)
        if registered != before:
            self._state.registry_changed()
        rebooted = before is not None and before.boot != registered.boot
        if rebooted:
            self._rebooted(peer, ran_until_us, now_us)
        if before is None or before.features != registered.features:
            for runner in self._manager.runners_of(peer):
                self._reviews.after_new_features(runner)
        is_end_node = node_of(peer) in self._manager.network.end_nodes
        if is_end_node and (rebooted or registered.boot is None):
            # To run an end node's program again and again is ordinary work, and no flapping.
            self._manager.health.forgive(peer)
        return registered.node_id

    def lose(self, runner: Runner, fault: str, now_us: int, since_us: int | None = None) -> None:
        """Its connection has ended. Nothing is kept of a program beside the main one."""
        self.set_fault(runner, fault, now_us, since_us)
        if runner in (programs := self._manager.programs):
            self._manager.forget(runner)
            self._state.registry_unsaved = True
            troubled_us = self._state.troubled_us
            for gone in [each for each in troubled_us.keys() - programs.keys() if program_of(each)]:
                del troubled_us[gone]

    def set_fault(
        self, component: Runner, fault: str | None, now_us: int, since_us: int | None = None
    ) -> None:
        """`since_us` is when the fault may have begun, if that is before now."""
        if not (self._manager.network.kind_of(component) or component in self._manager.programs):
            return
        state, health = self._state, self._manager.health
        # Word of a fault can come before the first tick of a maintenance.
        self._follow_maintenance(state.interval_at(now_us))
        if fault is None:
            changed = health.recover(component, now_us, state.settings.hold_down_us)
        else:
            changed = health.fail(component, fault, now_us, state.settings.hold_down_us)
        if changed:
            state.was_troubled(component, now_us)
        since = state.interval_at(now_us if since_us is None else since_us)
        if changed and node_of(component) in self._manager.excused:
            self._changed_in_maintenance(component, fault, since)
        elif changed:
            self._changed(component, since)

    def follow_the_clock(self, now_us: int) -> None:
        """Holds run out, and maintenance begins and ends."""
        current = self._state.interval_at(now_us)
        self._follow_maintenance(current)
        for component in self._manager.health.release(now_us):
            self._state.was_troubled(component, now_us)
            self._changed(component, current)

    def _follow_maintenance(self, current: int) -> None:
        state, manager = self._state, self._manager
        if self._excused_for == (state.upkeep, current):
            return
        self._excused_for = state.upkeep, current
        before, manager.excused = manager.excused, state.upkeep.in_maintenance(current, current)
        for component in sorted(before.keys() ^ manager.excused.keys()):
            state.events.append(MaintenanceChanged(component, manager.excused.get(component)))
            manager.health.forgive(component)
            if manager.network.kind_of(component) and component not in manager.health.up:
                self._changed(component, current)
            # One that went meanwhile is known only from its demands.
            beside = {each.demand.runner(component) for each in state.ledger.live_over(component)}
            for runner in sorted(beside - manager.health.up - {component}):
                self._changed(runner, current)

    def _rebooted(self, peer: str, ran_until_us: int, now_us: int) -> None:
        state, current = self._state, self._state.interval_at(now_us)
        # After a step back of the clock, later intervals have begun too, and are not audited again.
        begun = max(current, state.closed - state.settings.offset)
        for component in self._manager.runners_of(peer):
            state.schedules.expect_again(component, current)
            state.was_troubled(component, (begun + 1) * state.settings.interval_us)
            # What a component missed while it was known to be down has been seen to.
            is_up = component in self._manager.health.up
            since = min(state.interval_at(ran_until_us), current) if is_up else current
            self._reviews.after_loss(component, f"{described(peer)} restarted", since, begun)

    def _changed(self, component: Runner, since: int) -> None:
        fault = self._manager.fault_of(component)
        opening = self._manager.reroute_for(component)
        self._state.registry_unsaved = True
        self._state.events.append(HealthChanged(component, fault))
        if fault:
            self._reviews.after_change(component, since)
        else:
            self._measurements.forget_what_idles(component)
            self._reviews.after_return(component, opening)

    def _changed_in_maintenance(self, runner: Runner, fault: str | None, since: int) -> None:
        """That harms only attempts which had been closed when the maintenance was added."""
        state, component = self._state, node_of(runner)
        self._manager.health.forgive(runner)
        state.registry_unsaved = True
        if fault:
            last = state.audited
            while last < state.closed and component in state.upkeep.in_maintenance(*[last + 1] * 2):
                last += 1
            message = f"{described(runner)} stopped early: {fault}"
            self._reviews.after_loss(runner, message, since, last)
