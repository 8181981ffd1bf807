"""What happens to the network, and which agreements each change calls into question."""

from collections.abc import Iterable

from arqond.controller.admission.calibrations import CalibrationTime, unplanned
from arqond.controller.admission.queue import AdmissionQueue
from arqond.controller.admission.repair import Repair, why_broken
from arqond.controller.events import Drifted, HealthChanged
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
    def __init__(self, state: State, queue: AdmissionQueue) -> None:
        self._state = state
        self._manager = state.network_manager
        self._queue = queue
        self._fit_plan_to_network()

    def register(self, peer: str, registration: Registration, now_us: int) -> int:
        """Returns the peer's id. A new `boot` means that it has missed attempts."""
        before = self._manager.peers.get(peer)
        registered = self._manager.register(peer, registration)
        if registered != before:
            self._state.registry_changed()
        rebooted = before is not None and before.boot != registered.boot
        if rebooted:
            self._rebooted(peer, self._state.interval_at(now_us))
        if peer in self._manager.network.end_nodes and (rebooted or registered.boot is None):
            # To run an end node's program again and again is ordinary work, and no flapping.
            self._manager.health.forgive(peer)
        return registered.node_id

    def add(self, components: Network) -> None:
        self._manager.add(components)
        self._state.registry_changed()
        self._queue.reset_worker()

    def reconfigure(self, settings: Settings, network: Network) -> None:
        """The interval, the offset and the policy must be as they were."""
        self._state.settings = settings
        self._manager.reload(network)
        self._state.registry_changed()
        self._queue.reset_worker()
        self._fit_plan_to_network()

    def set_fault(self, component: str, fault: str | None, now_us: int) -> None:
        if not self._manager.network.kind_of(component):
            return
        health, hold_down_us = self._manager.health, self._state.settings.hold_down_us
        if fault is None:
            changed = health.recover(component, now_us, hold_down_us)
        else:
            changed = health.fail(component, fault, now_us, hold_down_us)
        if changed:
            self._health_changed(component)

    def release_held(self, now_us: int) -> None:
        for component in self._manager.health.release(now_us):
            self._health_changed(component)

    def measure_link(self, link: str, measurement: Measurement) -> bool:
        if self._manager.beliefs.link(link) is None:
            raise Refusal(Code.UNKNOWN_COMPONENT, f"{link!r} is not an EGI or a backbone")
        if drifted := self._manager.beliefs.measure_link(link, measurement):
            self._drifted((link,))
        return drifted

    def measure_path(self, path: Path, measurement: Measurement) -> bool:
        if not self._manager.allows(path):
            raise Refusal(Code.NO_PATH, "the network has no such path")
        if drifted := self._manager.beliefs.measure_path(path, measurement):
            self._drifted(path)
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
        self._resume_suspended()

    def retry(self) -> None:
        """Room may have come free for what could not move or be planned before."""
        ledger = self._state.ledger
        for name in unplanned(self._state):
            self._queue.enqueue_urgent(CalibrationTime(name))
        stuck = {record.id for name in self._manager.drained for record in ledger.live_over(name)}
        stuck.update(record.id for record in ledger.live.values() if record.is_breached)
        for demand_id in sorted(stuck | ledger.having[Status.SUSPENDED]):
            self._queue.enqueue_idle(Repair(demand_id))

    def _components(self, name: str) -> tuple[str, ...]:
        network = self._manager.network
        if components := (name,) if network.kind_of(name) else network.components_of(name):
            return components
        raise Refusal(Code.UNKNOWN_COMPONENT, f"the network has no component or hub {name!r}")

    def _rebooted(self, peer: str, current: int) -> None:
        # After a step back of the clock, later intervals have begun too, and are not audited again.
        begun = max(current, self._state.closed - self._state.settings.offset)
        for component in self._manager.network.components_of(peer):
            self._state.schedules.expect_again(component, current)
            for record in self._state.ledger.live_over(component):
                if record.agreement and record.agreement.task.first_interval <= begun:
                    self._queue.mark_broken(
                        record, Reason(Code.INTERVAL_LOST, f"{peer} restarted", component=component)
                    )

    def _health_changed(self, component: str) -> None:
        fault = self._manager.health.fault_of(component)
        if component not in self._manager.network.end_nodes:
            self._manager.reroute()
        self._state.registry_unsaved = True
        self._state.events.append(HealthChanged(component, fault))
        if fault:
            self._review(self._state.ledger.live_over(component))
            return
        self._forget_what_idles(component)
        self._resume_suspended()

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

    def _drifted(self, subject: Path) -> None:
        self._state.registry_changed()
        self._state.events.append(Drifted(subject))
        self._review(self._state.ledger.live_over(subject[0]))
        self._resume_suspended()

    def _review(self, records: Iterable[Record]) -> None:
        for record in records:
            if record.agreement:
                if cause := why_broken(self._state, record.agreement):
                    self._queue.mark_broken(record, cause)
                enqueue = (
                    self._queue.enqueue_urgent
                    if record.needs_revision
                    else self._queue.enqueue_idle
                )
                enqueue(Repair(record.id))

    def _resume_suspended(self) -> None:
        for demand_id in sorted(self._state.ledger.having[Status.SUSPENDED]):
            self._queue.enqueue_urgent(Repair(demand_id))

    def _fit_plan_to_network(self) -> None:
        """Drops the bookings that the network file no longer supports, and reviews the rest."""
        plan, tasks = self._state.plan, self._manager.calibration_tasks.values()
        calibrated = {task.id: set(task.path) for task in tasks}
        for task in [booking.task for booking in plan.bookings.values()]:
            if task.is_calibration:
                is_supported = calibrated.get(task.id) == set(task.path)
            else:
                is_supported = self._manager.allows(task.path)
            if not is_supported:
                self._state.unbook(task.id)
        self._state.awaiting_room &= set(unplanned(self._state))
        self._review(list(self._state.ledger.live.values()))
        self.retry()
