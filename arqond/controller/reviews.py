"""Which agreements a change in the network, or the opening of an interval, calls into question."""

from collections.abc import Iterable
from functools import cache

from arqond.controller.admission.calibrations import CalibrationTime, drop_outdated, unplanned
from arqond.controller.admission.maintenance import FileMaintenance
from arqond.controller.admission.queue import AdmissionQueue
from arqond.controller.admission.repair import Repair, has_time
from arqond.controller.admission.standing import could_use_a_path, has_turn, why_broken
from arqond.controller.events import CalibrationUnplanned
from arqond.controller.state import State
from arqond.demands.record import Record
from arqond.model.demand import Demand, Status
from arqond.model.reason import Code, Reason
from arqond.model.runners import Runner, node_of, program_of
from arqond.network.islands import Opening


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

    def after_change(self, runner: Runner, since: int) -> None:
        """It has been as it is from that interval on."""
        for record in self._state.ledger.run_by(runner):
            self._queue.review(record, since)

    def after_new_features(self, runner: Runner) -> None:
        """An end node's main program decides how many channels are in use, for all."""
        ledger = self._state.ledger
        for record in ledger.run_by(runner) if program_of(runner) else ledger.live_over(runner):
            if record.agreement and (record.demand.stream or record.agreement.task.channels):
                self._queue.review(record, self._state.audited)

    def after_loss(self, runner: Runner, message: str, first: int, last: int) -> None:
        """It may not have run its attempts in these intervals."""
        cause = Reason(Code.INTERVAL_LOST, message, component=node_of(runner))
        for record in self._state.ledger.run_by(runner):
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

    def after_return(self, runner: Runner, opening: Opening | None) -> None:
        """It helps the demands that are booked on it, and those to which it gives a new path."""
        state, ledger = self._state, self._state.ledger
        helped = {record.id for record in ledger.run_by(runner)}
        if opening:
            near = {record.id for node in opening.end_nodes for record in ledger.live_over(node)}
            near.update(self._queue.wanting.ids() if opening.closes_a_loop else ())
            records = map(ledger.live.__getitem__, near - helped)
            helped |= {each.id for each in records if self._could_go_over(each, runner)}
        self._retry(
            id for id in helped if id in state.doubtful or ledger.live[id].is_without_promise
        )

    def after_improvement(self) -> None:
        """Paths are believed to be better. That is nothing to a demand that has none."""
        self._retry(self._queue.wanting.ids())

    def after_restoring(self) -> None:
        state = self._state
        self._retry({*state.ledger.having[Status.SUSPENDED], *state.doubtful})
        self.after_improvement()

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
        are_joined = cache(self._are_joined)

        def has_a_way(demand: Demand) -> bool:
            return are_joined(demand.runners(demand.ends))

        stuck.update(record.id for record in would_move if has_a_way(record.demand))
        suspended = map(ledger.live.__getitem__, ledger.having[Status.SUSPENDED])
        stuck.update(
            each.id for each in suspended if has_a_way(each.demand) or not has_time(state, each)
        )
        for demand_id in sorted(stuck):
            self._queue.enqueue_idle(Repair(demand_id))

    def _retry(self, ids: Iterable[int]) -> None:
        """Those that have lost their promise go before new demands."""
        state, queue = self._state, self._queue
        for record in map(state.ledger.live.__getitem__, sorted(ids)):
            assert record.agreement
            if not why_broken(state, record.agreement):
                state.doubtful.discard(record.id)
            enqueue = queue.enqueue_urgent if record.is_without_promise else queue.enqueue_idle
            enqueue(Repair(record.id))

    def _could_go_over(self, record: Record, component: str) -> bool:
        if not could_use_a_path(self._state, record):
            return False
        routes = self._state.network_manager.routes(*record.demand.ends)
        return any(component in route.path for route in routes)

    def _are_joined(self, runners: tuple[Runner, ...]) -> bool:
        manager, ends = self._state.network_manager, [*map(node_of, runners)]
        is_joined = not any(map(manager.fault_of, runners)) and manager.joins(*ends)
        return is_joined and bool(manager.routes(*ends))
