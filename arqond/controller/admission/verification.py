"""Nothing enters the plan unchecked, from the worker or from the disk."""

import math
from collections.abc import Iterator, Mapping

from arqond.controller.state import State
from arqond.model.jobs import AdmissionResult, Proposal
from arqond.model.task import Agreement, Booking, Task
from arqond.model.time import to_seconds
from arqond.scheduler.rules import BrokenRule, check_agreements, check_bookings


def verified(state: State, asked: Proposal | Task, result: AdmissionResult) -> dict[int, Booking]:
    """The bookings that an acceptance changes, or `BrokenRule`."""
    # What was removed meanwhile stays removed.
    moved = {id: each for id, each in result.bookings.items() if id in state.plan.bookings}
    owed = _owed(state, moved)
    if isinstance(asked, Task):
        owed[asked.id] = asked
    elif result.agreement and _answers(result.agreement, asked):
        check_agreements([result.agreement], state.settings.interval_us)
        owed[asked.id] = result.agreement.task
    else:
        raise BrokenRule(4, asked.id, "has no agreement on the terms that were asked for")
    changed = {id: each for id, each in result.bookings.items() if id in moved or id == asked.id}
    check_bookings(state.plan, changed, owed, state.settings.interval_us)
    return changed


def drop_unsound_bookings(state: State) -> Iterator[BrokenRule]:
    """One unsound booking would fail every schedule, and so cost everyone their promise."""
    while True:
        bookings, interval_us = state.plan.bookings, state.settings.interval_us
        records = (state.ledger.live[id] for id in bookings if id in state.ledger.live)
        try:
            check_agreements([each.agreement for each in records if each.agreement], interval_us)
            check_bookings(state.plan, bookings, _owed(state, bookings), interval_us)
            return
        except BrokenRule as broken:
            assert broken.task_id in bookings
            state.unbook(broken.task_id)
            yield broken


def _owed(state: State, bookings: Mapping[int, Booking]) -> dict[int, Task]:
    """A demand's task is the ledger's. An edited calibration keeps the one that it has."""
    owed = {}
    for id in bookings:
        if (record := state.ledger.live.get(id)) and record.agreement:
            owed[id] = record.agreement.task
        elif (task := state.plan.bookings[id].task).is_calibration:
            owed[id] = task
    return owed


def _answers(agreement: Agreement, asked: Proposal) -> bool:
    generation_s = to_seconds(agreement.task.attempt_us - agreement.route.setup_us)
    # No packet is likelier than one pair. The exact chance is for sizing alone to work out.
    one_pair = -math.expm1(-agreement.route.rate_hz * max(generation_s, 0))
    return (
        agreement.probability <= one_pair * (1 + 1e-9)
        and agreement.demand == asked.demand
        and agreement.route in asked.routes
        and agreement.instances >= asked.instances
        and agreement.service_error <= asked.service_error
        and agreement.task.first_interval >= asked.first_interval
    )
