"""Nothing enters the calendar unchecked, from the worker or from the disk."""

import math
from collections.abc import Iterable, Iterator

from arqond.controller.state import State
from arqond.model.booking import Booking
from arqond.model.jobs import AdmissionResult, MakeWay, Proposal, Subject
from arqond.model.task import Agreement, Task
from arqond.model.time import to_seconds
from arqond.scheduler.rules import BrokenRule, check_agreements, check_bookings, meets_maintenance


def verified(state: State, asked: Subject, result: AdmissionResult) -> dict[int, Booking | None]:
    """The bookings that an acceptance changes, or `BrokenRule`."""
    cause, others = (asked.cause, asked.others) if isinstance(asked, MakeWay) else (asked, ())
    # What was removed meanwhile stays removed.
    changed = {id: each for id, each in result.bookings.items() if id in state.calendar.bookings}
    owed = _owed(state, changed)
    answers = [
        (each, result.revisions[each.id])
        for each in others
        if each.id in result.revisions and each.id in state.ledger.live
    ]
    if isinstance(cause, Proposal):
        if not result.agreement:
            raise BrokenRule(4, cause.id, "has no agreement")
        answers.append((cause, result.agreement))
    for proposal, agreement in answers:
        changed[proposal.id] = result.bookings.get(proposal.id)
        owed.pop(proposal.id, None)
        if agreement:
            if not _answers(agreement, proposal, result.is_partial):
                raise BrokenRule(
                    4, proposal.id, "has no agreement on the terms that were asked for"
                )
            owed[proposal.id] = agreement.task
    if strangers := result.revisions.keys() - {each.id for each in others}:
        raise BrokenRule(2, min(strangers), "was not asked to make way")
    if isinstance(cause, Booking):
        # The worker may pause the calibration, keep its old form meanwhile, and drop others.
        for id, booking in result.bookings.items():
            if booking and booking.task.is_calibration:
                changed[id], owed[id] = booking, booking.task
            elif not booking and id in state.calendar.calibrations:
                del owed[id]
    interval_us = state.settings.interval_us
    agreements = [agreement for _, agreement in answers if agreement]
    breached = {each.task.id for each in agreements if result.is_partial}
    check_agreements(agreements, interval_us, breached)
    check_bookings(state.calendar, changed, owed, interval_us)
    return changed


def drop_unsound_bookings(state: State) -> Iterator[BrokenRule]:
    """One unsound booking would fail every schedule, and so cost everyone their promise."""
    while True:
        bookings, interval_us = state.calendar.bookings, state.settings.interval_us
        records = [state.ledger.live[id] for id in bookings if id in state.ledger.live]
        agreements = [each.agreement for each in records if each.agreement]
        breached = {each.id for each in records if each.is_without_promise}
        try:
            check_agreements(agreements, interval_us, breached)
            check_bookings(state.calendar, bookings, _owed(state, bookings), interval_us)
            return
        except BrokenRule as broken:
            assert broken.task_id in bookings
            state.unbook(broken.task_id)
            yield broken


def _owed(state: State, bookings: Iterable[int]) -> dict[int, Task]:
    """A demand's task is the ledger's. A calibration keeps the one that it has."""
    owed = {}
    for id in bookings:
        if (record := state.ledger.live.get(id)) and record.agreement:
            owed[id] = record.agreement.task
        elif (task := state.calendar.bookings[id].task).is_calibration:
            owed[id] = task
    return owed


def _answers(agreement: Agreement, asked: Proposal, is_partial: bool) -> bool:
    """A partial answer is told as a breach, and only a proposal with a fallback may have one."""
    generation_s = to_seconds(agreement.task.attempt_us - agreement.route.setup_us)
    # No packet is likelier than one pair. The exact chance is for sizing alone to work out.
    pairs = agreement.route.most_pairs(generation_s)
    one_pair = pairs if agreement.route.chain else -math.expm1(-pairs)
    held = zip(agreement.task.path, agreement.task.channel_numbers, strict=True)
    return (
        agreement.probability <= one_pair * (1 + 1e-9)
        and agreement.demand == asked.demand
        and agreement.route in asked.routes
        and all(number < asked.channels.get(name, 1) for name, number in held)
        and (asked.fallback is not None if is_partial else agreement.instances >= asked.instances)
        and agreement.service_error <= asked.service_error
        and agreement.task.first_interval >= asked.first_interval
        and not meets_maintenance(agreement.task, asked.outages, asked.first_interval)
    )
