"""Which agreements a change in the network, or the opening of an interval, calls into question."""

from functools import cache

from arqond.controller.admission.calibrations import CalibrationTime, drop_outdated, unplanned
from arqond.controller.admission.maintenance import FileMaintenance
from arqond.controller.admission.queue import AdmissionQueue
from arqond.controller.admission.repair import Repair
from arqond.controller.admission.standing import has_turn, why_broken
from arqond.controller.events import CalibrationUnplanned
from arqond.controller.state import State
from arqond.model.demand import Status
from arqond.model.reason import Code, Reason


class Reviews:
    def __init__(self, state: State, queue: AdmissionQueue) -> None:
        self._state = state
        self._queue = queue
        self._times_freed = state.times_freed

    def after_loading(self) -> None:
        """Bookings keep their room even where the network has lost their path: it may be a typo."""
        state = self._state
        for name, slot in state.upkeep.slots.items():
            if isinstance(slot, str):
                state.events.append(CalibrationUnplanned(name, slot))
        self._queue.enqueue_urgent(FileMaintenance())
        for record in list(state.ledger.live.values()):
            self._queue.review(record, state.audited)
        self.after_opening(state.open_interval + 1)

    def after_change(self, component: str, since: int) -> None:
        """It has been as it is from that interval on."""
        for record in self._state.ledger.live_over(component):
            self._queue.review(record, since)

    def after_new_features(self, component: str) -> None:
        for record in self._state.ledger.live_over(component):
            if record.agreement and (record.demand.stream or record.agreement.task.channels):
                self._queue.review(record, self._state.audited)

    def after_loss(self, component: str, message: str, first: int, last: int) -> None:
        """It may not have run its attempts in these intervals."""
        cause = Reason(Code.INTERVAL_LOST, message, component=component)
        for record in self._state.ledger.live_over(component):
            if record.agreement and record.agreement.task.covers_any(first, last):
                self._queue.mark_broken(record, cause)

    def after_drain(self, component: str | None) -> None:
        """None is the whole network, from which nothing can move."""
        state, ledger = self._state, self._state.ledger
        for record in ledger.live_over(component) if component else list(ledger.live.values()):
            if record.demand.share == 0:
                self._queue.review(record, state.open_interval)
            elif component:
                self._queue.enqueue_urgent(Repair(record.id))

    def after_improvement(self, returned: str | None = None) -> None:
        """An end node's return matters only to its own bookings."""
        state, ledger = self._state, self._state.ledger
        for demand_id in sorted(ledger.having[Status.SUSPENDED]):
            self._queue.enqueue_urgent(Repair(demand_id))
        helped = state.doubtful
        if returned and returned in state.network.end_nodes:
            helped = helped.intersection(record.id for record in ledger.live_over(returned))
        for record in map(ledger.live.__getitem__, sorted(helped)):
            assert record.agreement
            if not why_broken(state, record.agreement):
                state.doubtful.remove(record.id)
            self._queue.enqueue_idle(Repair(record.id))

    def after_opening(self, opened: int) -> None:
        """Intervals from `opened` on have opened, and room may have come free."""
        state, ledger = self._state, self._state.ledger
        drop_outdated(state)
        for name in unplanned(state):
            self._queue.enqueue_urgent(CalibrationTime(name))
        stuck = {record.id for record in ledger.live.values() if record.is_breached}
        drained = state.network_manager.drained - state.network.end_nodes.keys()
        would_move = [record for name in drained for record in ledger.live_over(name)]
        for record in map(ledger.live.__getitem__, sorted(state.doubtful)):
            assert record.agreement
            if record.status is Status.ACCEPTED and has_turn(state, record.agreement, opened):
                # A breached one that was served in the interval before has been through this.
                if not (record.is_breached and record.agreement.task.covers(opened - 1)):
                    self._queue.review(record, opened)
            elif self._times_freed != state.times_freed:
                would_move.append(record)
        self._times_freed = state.times_freed
        has_a_way = cache(self._has_a_way)
        stuck.update(record.id for record in would_move if has_a_way(record.demand.ends))
        for demand_id in sorted(stuck | ledger.having[Status.SUSPENDED]):
            self._queue.enqueue_idle(Repair(demand_id))

    def _has_a_way(self, ends: tuple[str, str]) -> bool:
        manager = self._state.network_manager
        return not any(map(manager.fault_of, ends)) and bool(manager.routes(*ends))
