"""What happens to the network, and which agreements each change calls into question."""

from collections.abc import Iterable

from arqond.controller.admission.calibrations import CalibrationTime, drop_outdated, unplanned
from arqond.controller.admission.maintenance import FileMaintenance
from arqond.controller.admission.queue import AdmissionQueue
from arqond.controller.admission.repair import Repair
from arqond.controller.admission.standing import has_turn
from arqond.controller.events import (
    CalibrationUnplanned,
    Drifted,
    HealthChanged,
    MaintenanceChanged,
)
from arqond.controller.state import State
from arqond.demands.record import Record
from arqond.model.demand import Status
from arqond.model.network import Network, Path
from arqond.model.reason import Code, Reason, Refusal
from arqond.model.settings import Settings
from arqond.network.beliefs import COLLAPSE
from arqond.network.drift import Measurement
from arqond.network.registry import Registration


class Components:
    def __init__(self, state: State, queue: AdmissionQueue, now_us: int) -> None:
        self._state = state
        self._manager = state.network_manager
        self._queue = queue
        self._excused_for: tuple[object, int] | None = None
        self._manager.excused = state.upkeep.in_maintenance(*[state.interval_at(now_us)] * 2)
        self._fit_calendar_to_network()

    def register(
        self, peer: str, registration: Registration, now_us: int, ran_until_us: int = 0
    ) -> int:
        """Returns the peer's id. A new `boot` means that it ran nothing after `ran_until_us`."""
        before = self._manager.peers.get(peer)
        registered = self._manager.register(peer, registration)
        if registered != before:
            self._state.registry_changed()
        rebooted = before is not None and before.boot != registered.boot
        if rebooted:
            self._rebooted(peer, ran_until_us, now_us)
        if peer in self._manager.network.end_nodes and (rebooted or registered.boot is None):
            # To run an end node's program again and again is ordinary work, and no flapping.
            self._manager.health.forgive(peer)
        return registered.node_id

    def add(self, components: Network) -> None:
        self._manager.add(components)
        self._state.renew_upkeep()
        self._state.registry_changed()
        self._queue.reset_worker()

    def reconfigure(self, settings: Settings, network: Network) -> None:
        """The interval, the offset and the policy must be as they were."""
        self._state.settings = settings
        self._manager.reload(network)
        self._state.renew_upkeep()
        self._state.registry_changed()
        self._queue.reset_worker()
        self._fit_calendar_to_network()

    def set_fault(
        self, component: str, fault: str | None, now_us: int, since_us: int | None = None
    ) -> None:
        """`since_us` is when the fault may have begun, if that is before now."""
        if not self._manager.network.kind_of(component):
            return
        state, health = self._state, self._manager.health
        if fault is None:
            changed = health.recover(component, now_us, state.settings.hold_down_us)
        else:
            changed = health.fail(component, fault, now_us, state.settings.hold_down_us)
        since = state.interval_at(now_us if since_us is None else since_us)
        if changed and component in self._manager.excused:
            health.forgive(component)
            state.registry_unsaved = True
            if fault:
                self._lost(component, f"{component} stopped early: {fault}", since, state.audited)
        elif changed:
            self._health_changed(component, since)

    def follow_the_clock(self, now_us: int) -> None:
        """Holds run out, and maintenance begins and ends."""
        state, manager = self._state, self._manager
        current = state.interval_at(now_us)
        for component in manager.health.release(now_us):
            self._health_changed(component, current)
        if self._excused_for == (state.upkeep, current):
            return
        self._excused_for = state.upkeep, current
        before, manager.excused = manager.excused, state.upkeep.in_maintenance(current, current)
        for component in sorted(before.keys() ^ manager.excused.keys()):
            state.events.append(MaintenanceChanged(component, manager.excused.get(component)))
            manager.health.forgive(component)
            if manager.network.kind_of(component) and component not in manager.health.up:
                self._health_changed(component, current)

    def measure_link(self, link: str, measurement: Measurement) -> bool:
        if self._manager.beliefs.link(link) is None:
            raise Refusal(Code.UNKNOWN_COMPONENT, f"{link!r} is not an EGI or a backbone")
        if drifted := self._manager.beliefs.measure_link(link, measurement):
            self._drifted((link,), measurement.duration_us)
        return drifted

    def measure_path(self, path: Path, measurement: Measurement) -> bool:
        if not self._manager.allows(path):
            raise Refusal(Code.NO_PATH, "the network has no such path")
        if drifted := self._manager.beliefs.measure_path(path, measurement):
            self._drifted(path, measurement.duration_us)
        return drifted

    def drain(self, name: str | None) -> None:
        """A component, a hub's EGIs, or with None the whole network."""
        if name is None:
            self._manager.all_drained = True
        else:
            self._manager.drained.update(components := self._components(name))
            for component in components:
                for record in self._state.ledger.live_over(component):
                    self._queue.enqueue_urgent(Repair(record.id))
        self._manager.reroute()
        self._state.registry_changed()

    def restore(self, name: str | None) -> None:
        """What is restored by name, and its paths, are believed to be as the file says again."""
        for component in self._components(name) if name else ():
            for drift in self._manager.beliefs.drifts_over(component):
                self._forget(drift.subject)
        if name is None:
            self._manager.all_drained = False
            self._manager.drained.clear()
        else:
            if self._manager.all_drained:
                self._manager.drained.update(self._manager.partition.kinds)
                self._manager.all_drained = False
            self._manager.drained.difference_update(self._components(name))
        self._manager.reroute()
        self._state.registry_changed()
        self._resume()

    def retry(self, opened: int) -> None:
        """Intervals from `opened` on have opened, and room may have come free."""
        state, ledger = self._state, self._state.ledger
        drop_outdated(state)
        for name in unplanned(state):
            self._queue.enqueue_urgent(CalibrationTime(name))
        stuck = {record.id for name in self._manager.drained for record in ledger.live_over(name)}
        stuck.update(record.id for record in ledger.live.values() if record.is_breached)
        for record in map(ledger.live.__getitem__, sorted(state.doubtful)):
            assert record.agreement
            task, is_accepted = record.agreement.task, record.status is Status.ACCEPTED
            if is_accepted and has_turn(state, record.agreement, opened):
                # Those that were served in the interval before have been through this already.
                if record.is_at_risk or not (record.is_breached and task.covers(opened - 1)):
                    self._queue.review(record, opened)
            elif state.has_freed_room and not (record.reason and record.reason.component):
                stuck.add(record.id)
        state.has_freed_room = False
        for demand_id in sorted(stuck | ledger.having[Status.SUSPENDED]):
            self._queue.enqueue_idle(Repair(demand_id))

    def _components(self, name: str) -> tuple[str, ...]:
        if components := self._manager.network.named_by(name):
            return components
        raise Refusal(Code.UNKNOWN_COMPONENT, f"the network has no component or hub {name!r}")

    def _rebooted(self, peer: str, ran_until_us: int, now_us: int) -> None:
        state, current = self._state, self._state.interval_at(now_us)
        # After a step back of the clock, later intervals have begun too, and are not audited again.
        begun = max(current, state.closed - state.settings.offset)
        for component in self._manager.network.components_of(peer):
            state.schedules.expect_again(component, current)
            # What a component missed while it was known to be down has been seen to.
            is_up = component in self._manager.health.up
            since = min(state.interval_at(ran_until_us), current) if is_up else current
            self._lost(component, f"{peer} restarted", since, begun)

    def _lost(self, component: str, message: str, first: int, last: int) -> None:
        cause = Reason(Code.INTERVAL_LOST, message, component=component)
        for record in self._state.ledger.live_over(component):
            if record.agreement and any(True for _ in record.agreement.task.served(first, last)):
                self._queue.mark_broken(record, cause)

    def _health_changed(self, component: str, since: int) -> None:
        fault = self._manager.fault_of(component)
        if component not in self._manager.network.end_nodes:
            self._manager.reroute()
        self._state.registry_unsaved = True
        self._state.events.append(HealthChanged(component, fault))
        if fault:
            self._review(self._state.ledger.live_over(component), since)
            return
        self._forget_what_idles(component)
        self._resume(component)

    def _forget_what_idles(self, component: str) -> None:
        """Where a measurement has stopped the attempts, none could show that a return mended it."""
        beliefs = self._manager.beliefs
        if not (drifts := beliefs.drifts_over(component)):
            return
        too_noisy = [
            set(each.task.path)
            for record in self._state.ledger.live_over(component)
            if (each := record.agreement)
            and self._manager.allows(each.task.path)
            and beliefs.route(each.task.path).fidelity < record.demand.min_fidelity
        ]
        for subject, rate_factor, fidelity_shift in drifts:
            if rate_factor < COLLAPSE:
                self._forget(subject)
            elif fidelity_shift < 0 and any(path.issuperset(subject) for path in too_noisy):
                beliefs.forget_fidelity(subject)
                self._drifted(subject)

    def _forget(self, subject: Path) -> None:
        self._manager.beliefs.forget(subject)
        self._drifted(subject)

    def _drifted(self, subject: Path, lasted_us: int = 0) -> None:
        state = self._state
        state.registry_changed()
        state.events.append(Drifted(subject))
        since = state.audited - -(-lasted_us // state.settings.interval_us)
        self._review(state.ledger.live_over(subject[0]), since)
        self._resume()

    def _review(self, records: Iterable[Record], since: int) -> None:
        for record in records:
            self._queue.review(record, since)

    def _resume(self, returned: str | None = None) -> None:
        """Something has improved. An end node's return matters only to its own bookings."""
        ledger, doubtful = self._state.ledger, self._state.doubtful
        for demand_id in sorted(ledger.having[Status.SUSPENDED]):
            self._queue.enqueue_urgent(Repair(demand_id))
        if returned and returned in self._manager.network.end_nodes:
            doubtful = doubtful.intersection(record.id for record in ledger.live_over(returned))
        for demand_id in sorted(doubtful):
            self._queue.enqueue_idle(Repair(demand_id))

    def _fit_calendar_to_network(self) -> None:
        """Bookings keep their room even where the network has lost their path: it may be a typo."""
        state = self._state
        for name, slot in state.upkeep.slots.items():
            if isinstance(slot, str):
                state.events.append(CalibrationUnplanned(name, slot))
        self._queue.enqueue_urgent(FileMaintenance())
        self._review(list(state.ledger.live.values()), state.audited)
        self.retry(state.open_interval + 1)
