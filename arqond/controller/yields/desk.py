"""Keeps each demand's accounts, and acts on what they show."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Protocol

from arqond.controller.admission.queue import AdmissionQueue
from arqond.controller.events import AttemptsSkipped
from arqond.controller.reviews import Reviews
from arqond.controller.state import State
from arqond.controller.yields.paths import PathYields
from arqond.controller.yields.served import ServedLog
from arqond.controller.yields.watch import Watch
from arqond.demands.record import Record
from arqond.demands.yields.account import Account, Effort, Skip, skipped_by
from arqond.demands.yields.verdict import is_beyond_luck, skipping
from arqond.model.runners import Runner

_LEAST_TOLERANCE = 0.01


class Skipped(Protocol):
    """All that a component has skipped of one demand in one interval."""

    @property
    def demand(self) -> int: ...
    @property
    def interval(self) -> int: ...
    @property
    def attempts(self) -> int: ...
    @property
    def generation_us(self) -> int: ...


class Yields:
    def __init__(self, state: State, queue: AdmissionQueue, reviews: Reviews) -> None:
        self._state, self._queue = state, queue
        self.log = ServedLog(state)
        self._resumed_in = self.log.since
        self._paths = PathYields(state, reviews)
        self._watches: dict[int, Watch] = {}
        self._heard_us: dict[str, int] = {}
        """Up to when each component has told of what it skipped."""
        self._waiting_for: defaultdict[str, set[int]] = defaultdict(set)

    def begin(self, first: int, last: int, now_us: int) -> None:
        """These intervals have begun. Their schedules must still be held."""
        state, live = self._state, self._state.ledger.live
        for interval in [each for each in state.schedules.published if first <= each <= last]:
            for id, served in self.log.in_interval(interval).items():
                if record := live.get(id):
                    agreement = served.agreement
                    promised = agreement.task.allocation * agreement.task.covers(interval)
                    owed = promised * agreement.packets_per_attempt
                    counts = promised, served.attempts, owed, served.expected, served.most
                    state.ledger.put(record.credited(interval, Account(0, 0, (), None, *counts)))
        self.log.move_on(last)
        self._watches = {id: watch for id, watch in self._watches.items() if id in live}
        self._paths.review(now_us)

    def reported(self, record: Record, end: str, effort: Effort, now_us: int) -> None:
        """`record` is the live demand as it was before this report."""
        state = self._state
        if not (watch := self._watches.get(record.id)):
            watch = self._watches[record.id] = Watch(record, self.log, state.settings.interval_us)
        from_us, skip = watch.add(end, effort)
        # An end that has all its packets may stop, and an outage is not its doing.
        is_done = effort.packets >= record.demand.instances
        runners = record.demand.runners(record.accounts[-1].path)
        if skip.packets and not (is_done or self._was_troubled(runners, from_us)):
            self._skipped(record.id, end, state.interval_at(effort.through_us - 1), skip)
        self._judge(record.id, now_us)

    def heard(self, component: str, skips: Iterable[Skipped], through_us: int, now_us: int) -> None:
        for each in skips:
            served = self.log.in_interval(each.interval).get(each.demand)
            if not (served and component in served.agreement.task.path):
                continue
            is_retold = component not in served.skipped and self._may_be_counted(component, each)
            before = served.skipped.get(component, (0, 0))
            attempts = max(min(each.attempts, served.attempts), before[0])
            generation_us = max(min(each.generation_us, served.generation_us), before[1])
            served.skipped[component] = attempts, generation_us
            work = served.work(attempts - before[0], generation_us - before[1])
            if work and not is_retold and each.demand in self._state.ledger.live:
                skip = Skip(attempts - before[0], served.expected * work / served.whole)
                self._skipped(each.demand, component, each.interval, skip)
        # Every peer comes here with each heartbeat, so the usual case makes no call.
        self._heard_us[component] = through_us if through_us < now_us else now_us
        if component in self._waiting_for:
            for demand_id in sorted(self._waiting_for.pop(component)):
                self._judge(demand_id, now_us)

    def _may_be_counted(self, component: str, skip: Skipped) -> bool:
        """By the run before this one, since an agent tells a new daemon everything again."""
        record = self._state.ledger.live.get(skip.demand)
        accounts = record.accounts if record and skip.interval == self._resumed_in else ()
        return any(component in each.skipped for each in accounts)

    def _skipped(self, demand_id: int, name: str, interval: int, skip: Skip) -> None:
        """Bonus attempts, half of the rate margin and good luck can each make up for it."""
        state = self._state
        record = state.ledger.live[demand_id].credited(interval, skipped_by(name, skip))
        state.ledger.put(record)
        is_end = name in record.demand.ends
        state.events.append(AttemptsSkipped(name, is_end, skip.attempts))
        account, is_share = record.accounts[-1], record.demand.share is not None
        # A later revision does not count on that interval, and a share is its ends' to waste.
        if interval < account.first_interval or (is_share and is_end) or record.is_breached:
            return
        tolerance = max(state.settings.rate_margin / 2, _LEAST_TOLERANCE)
        spare = account.expected - account.owed * (1 - tolerance)
        # Only the packets show whether several skipped the same attempts or different ones.
        is_short = account.lost > spare or (account.maybe_lost > spare and self._is_behind(record))
        if account.owed and is_short and (is_share or account.packets < account.owed):
            self._queue.mark_broken(record, skipping(account))

    def _is_behind(self, record: Record) -> bool:
        """Of its latest revision's promise, as far as both ends have reported."""
        account, agreement, state = record.accounts[-1], record.agreement, self._state
        if not (agreement and (watch := self._watches.get(record.id))):
            return False
        unreported = state.audited + 1 - state.interval_at(watch.through_us)
        owed = account.owed - unreported * agreement.task.allocation * agreement.packets_per_attempt
        return is_beyond_luck(account.packets, owed, account)

    def _judge(self, demand_id: int, now_us: int) -> None:
        watch = self._watches.get(demand_id)
        if not (watch and watch.has_news and (record := self._state.ledger.live.get(demand_id))):
            return
        until_us, up = watch.through_us, self._state.network_manager.health.up
        for account in record.accounts[-2:]:
            for name in account.path[1:-1]:
                if (heard_us := self._heard_us.get(name, until_us)) < until_us and name in up:
                    until_us = heard_us
                    self._waiting_for[name].add(demand_id)
        stretch = watch.take(until_us)
        if stretch and self._state.settings.yield_test:
            runners = record.demand.runners(stretch.served[0].agreement.task.path)
            if not self._was_troubled(runners, stretch.from_us):
                self._paths.judge(stretch, now_us)

    def _was_troubled(self, runners: tuple[Runner, ...], since_us: int) -> bool:
        up, troubled_us = self._state.network_manager.health.up, self._state.troubled_us
        return not up.issuperset(runners) or any(
            troubled_us[name] > since_us for name in troubled_us.keys() & runners
        )
