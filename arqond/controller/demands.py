"""What end nodes do with demands, and what time does to them."""

from collections.abc import Container, Iterable
from dataclasses import replace

from arqond.controller.admission.cases import (
    STORAGE_FAILED,
    Amendment,
    NewDemand,
    Quotation,
    Search,
    refused,
)
from arqond.controller.admission.proposals import routes_for
from arqond.controller.admission.queue import AdmissionQueue
from arqond.controller.admission.standing import without_bonus
from arqond.controller.events import PacketsDelivered
from arqond.controller.grace import Grace
from arqond.controller.state import State
from arqond.controller.yields.desk import Yields
from arqond.demands.checks import check_values, why_not_covered, with_expiry
from arqond.demands.record import Change, Key, Record
from arqond.demands.yields.account import Effort
from arqond.demands.yields.verdict import why_expired
from arqond.model.demand import Demand, Status
from arqond.model.reason import Code, Reason, Refusal
from arqond.model.runners import Runner, described, program_of
from arqond.model.settings import Settings, Trigger
from arqond.model.usage import Usage
from arqond.network.routing import check_parties
from arqond.wording import counted

MAX_KEYS = 1000
"""Of one submitter for one demand."""


class Demands:
    def __init__(
        self, state: State, queue: AdmissionQueue, yields: Yields, expiries_from_us: int
    ) -> None:
        self._state = state
        self._queue = queue
        self._yields = yields
        self._grace = Grace(state)
        self._expiries_from_us = expiries_from_us
        for demand_id in sorted(state.ledger.having[Status.REGISTERED]):
            self._enqueue(state.ledger.live[demand_id])

    def submit(
        self, demand: Demand, now_us: int, key: Key | None = None, connected: Container[Runner] = ()
    ) -> Record:
        """A repeat of a key, or of a live session, is answered with the demand that it made.

        The submitter's program takes that end over, unless the one that has it is `connected`.
        """
        state = self._state
        if known := self._known(demand, key, now_us):
            if key and key[0] == demand.source:
                known = self._taken_over(known, demand, connected)
            if key and key not in known.keys:
                state.ledger.put(known := replace(known, keys=(*known.keys, key)))
                state.must_sync = True
            return known
        demand = with_expiry(demand, now_us)
        self._check_limits(demand.source)
        history = (Change(now_us, Status.QUEUED),)
        record = Record(state.ledger.next_id(), demand, history, (key,) if key else ())
        if reason := self._check(demand, now_us):
            return state.move(record, Status.FAILED, now_us, reason)
        record = state.move(record, Status.REGISTERED, now_us)
        self._enqueue(record)
        return record

    def quote(self, demand: Demand, now_us: int) -> int:
        """Returns the ticket that the answer will bear."""
        self._check_limits(demand.source)
        demand = with_expiry(demand, now_us)
        quotation = Quotation(next(self._state.tickets), demand)
        return self._ask(quotation, demand.source, self._check(demand, now_us), now_us)

    def search(self, demand: Demand, first: int, last: int, now_us: int) -> int:
        """For windows as long as the demand's that start in these intervals. Returns a ticket."""
        state = self._state
        self._check_limits(demand.source, is_new=False)
        demand = with_expiry(demand, now_us)
        fault = check_values(demand, state.settings, now_us) or without_bonus(state, demand)
        search = Search(next(state.tickets), demand, first, last)
        return self._ask(
            search, demand.source, fault or check_parties(state.network_manager, demand), now_us
        )

    def amend(
        self,
        demand_id: int,
        instances: int | None = None,
        start_us: int | None = None,
        expiry_us: int | None = None,
        share: float | None = None,
    ) -> int:
        """Returns a ticket."""
        source = self._state.ledger.get(demand_id).demand.source
        self._check_limits(source, is_new=False)
        ticket = next(self._state.tickets)
        self._queue.intake.push(
            source, Amendment(ticket, demand_id, instances, start_us, expiry_us, share)
        )
        return ticket

    def report(
        self, demand_id: int, end_node: str, packets: int, now_us: int, effort: Effort | None = None
    ) -> Record:
        state = self._state
        before = state.ledger.get(demand_id)
        effort = effort and _if_later(effort, before.efforts.get(end_node), now_us)
        if not (before.agreement and (effort or packets > before.reported.get(end_node, 0))):
            return before
        made_us = effort.through_us if effort and effort.through_us else now_us
        record = before.with_report(end_node, packets, effort, state.interval_at(made_us - 1))
        state.ledger.put(record)
        wanted, count = record.demand.instances, record.packets
        if gained := min(count, wanted) - min(before.packets, wanted):
            state.events.append(PacketsDelivered(gained))
            state.count_usage(record, now_us, Usage(packets=gained))
        if record.status.ended:
            return record
        # A count that is lost is made good by the next, but the last has no next.
        state.must_sync |= packets >= wanted
        if count >= wanted:
            return state.move(record, Status.SATISFIED, now_us)
        if effort:
            self._yields.reported(before, end_node, effort, now_us)
        return state.ledger.get(demand_id)

    def terminate(self, demand_id: int, by: str | None, now_us: int) -> Record:
        """An end that has all its packets need not wait for the other's report."""
        record = self._state.ledger.get(demand_id)
        if record.status.ended:
            return record
        self._queue.intake.discard(NewDemand(demand_id))
        has_all = by is not None and record.reported.get(by, 0) >= record.demand.instances
        return self._state.move(record, Status.SATISFIED if has_all else Status.TERMINATED, now_us)

    def acknowledge(self, demand_id: int, runner: Runner, sequence: int) -> Record:
        record = self._state.ledger.get(demand_id)
        if record.acknowledged.get(runner, 0) < (heard := min(sequence, record.sequence)):
            record = replace(record, acknowledged={**record.acknowledged, runner: heard})
            self._state.ledger.put(record)
        return record

    def withdraw(self, unsaved_decisions: Iterable[int], now_us: int) -> None:
        """The disk has failed: no promise stands, or is made, that a restart would forget."""
        state, reason = self._state, Reason(Code.STORAGE_FAILED, STORAGE_FAILED)
        for demand_id in sorted({*unsaved_decisions, *state.ledger.having[Status.REGISTERED]}):
            if record := state.ledger.live.get(demand_id):
                self._queue.intake.discard(NewDemand(demand_id))
                status = Status.CANCELLED if record.status.decided else Status.FAILED
                state.move(record, status, now_us, reason)

    def expire(self, now_us: int, unheard_us: int) -> None:
        state = self._state
        # Last reports get time to arrive, and after a restart so do their senders.
        if now_us >= self._expiries_from_us:
            for record in state.ledger.expired_by(
                now_us - unheard_us - state.settings.report_grace_us
            ):
                reason = why_expired(record, state.settings.interval_us)
                is_kept = record.demand.share is not None and not reason
                state.move(record, Status.SATISFIED if is_kept else Status.EXPIRED, now_us, reason)
            self._grace.run_out(now_us)
        state.ledger.prune(now_us - state.settings.keep_ended_us, state.settings.max_ended)

    def _ask(self, case: Quotation | Search, source: str, fault: Reason | None, now_us: int) -> int:
        if fault:
            case.conclude(self._state, refused(fault), now_us)
        else:
            self._queue.intake.push(source, case)
        return case.ticket

    def _known(self, demand: Demand, key: Key | None, now_us: int) -> Record | None:
        ledger, settings = self._state.ledger, self._state.settings
        if key and (record := ledger.with_key(key)):
            if _is_repeat(record, key, with_expiry(demand, record.submitted_us), settings, now_us):
                return record
            raise Refusal(
                Code.KEY_CONFLICT,
                f"demand {record.id} was submitted with this key and different terms; use a new "
                "key for a new demand",
            )
        if not (record := ledger.with_session(demand)):
            return None
        why = why_not_covered(record, with_expiry(demand, now_us), settings, now_us)
        if why and record.original:
            why = f"has been amended, so that it {why}"
        if key and sum(each[0] == key[0] for each in record.keys) >= MAX_KEYS:
            why = f"was already submitted with {MAX_KEYS:,} of your keys, which is the limit"
        if why:
            raise Refusal(
                Code.SESSION_CONFLICT,
                f"demand {record.id} has the same end nodes and session, and {why}; "
                "to change its count, share or times, amend it; or else use another session",
            )
        return record

    def _taken_over(self, record: Record, asked: Demand, connected: Container[Runner]) -> Record:
        state, end = self._state, asked.source
        if record.status.ended or (holder := record.demand.runner(end)) == asked.runner(end):
            return record
        if holder in connected or holder in state.network_manager.health.up:
            who = described(holder) if program_of(holder) else f"the main program on {end}"
            message = f"demand {record.id} has this key or session, and {who} runs it; use another"
            raise Refusal(Code.SESSION_CONFLICT, message)
        others = {name: each for name, each in record.demand.beside.items() if name != end}
        demand = replace(record.demand, beside={**others, **asked.beside})
        state.ledger.put(record := replace(record, demand=demand))
        state.must_sync = True
        self._queue.review(record, state.open_interval)
        return state.ledger.get(record.id)

    def _check_limits(self, source: str, is_new: bool = True) -> None:
        settings, intake = self._state.settings, self._queue.intake
        if not self._state.storage_ok:
            raise Refusal(Code.STORAGE_FAILED, STORAGE_FAILED)
        if intake.waiting_from(source) >= settings.max_waiting_per_node:
            limit = settings.max_waiting_per_node
            raise Refusal(
                Code.QUEUE_FULL,
                f"an end node may have at most {counted(limit, 'request')} waiting for a decision; "
                "try again shortly",
            )
        if len(intake) >= settings.max_waiting:
            raise Refusal(
                Code.QUEUE_FULL,
                f"{len(intake)} demands are waiting for a decision; try again shortly",
            )
        if is_new and len(self._state.ledger.live_from(source)) >= settings.max_live_per_node:
            limit = settings.max_live_per_node
            raise Refusal(
                Code.TOO_MANY_DEMANDS,
                f"an end node may have at most {counted(limit, 'live demand')}; end one first",
            )

    def _check(self, demand: Demand, now_us: int) -> Reason | None:
        manager = self._state.network_manager
        reason = check_values(demand, self._state.settings, now_us) or check_parties(
            manager, demand
        )
        if reason := reason or without_bonus(self._state, demand):
            return reason
        routes = routes_for(self._state, demand)
        # A drain is no fault of the demand: admission rejects it.
        return routes if isinstance(routes, Reason) and routes.code is not Code.DRAINED else None

    def _enqueue(self, record: Record) -> None:
        intake = self._queue.intake
        at_once = self._state.settings.admission is Trigger.IMMEDIATE
        (intake.push if at_once else intake.hold)(record.demand.source, NewDemand(record.id))


def _if_later(effort: Effort, known: Effort | None, now_us: int) -> Effort | None:
    """A clock that is a little ahead does not make a report reach into the future."""
    if effort.through_us > now_us:
        effort = replace(effort, through_us=now_us)
    is_later = not known or effort.through_us > known.through_us or effort.attempts > known.attempts
    return effort if is_later else None


def _is_repeat(record: Record, key: Key, demand: Demand, settings: Settings, now_us: int) -> bool:
    if key == record.keys[0]:
        return demand in (record.demand, record.original)
    if record.original:
        # The count and the times that this key came with may be those of any revision.
        now = record.demand
        demand = replace(
            demand,
            instances=now.instances,
            start_us=now.start_us,
            expiry_us=now.expiry_us,
            share=now.share,
        )
    return demand == record.demand or not why_not_covered(
        record, demand, settings, now_us, is_repeat=True
    )
