"""Going on from saved state, perhaps under other settings."""

from collections.abc import Iterable
from dataclasses import replace

from arqond.controller.saved import Saved
from arqond.controller.state import State
from arqond.demands.record import Record
from arqond.model.settings import PolicyName, Settings
from arqond.model.time import first_whole_interval, to_seconds
from arqond.policies import POLICIES

UNSAVED_NUMBERS = 1_000_000


def resume(state: State, saved: Saved, now_us: int) -> None:
    """`why_not_change` must have no objection to the settings."""
    settings, was = state.settings, saved.progress
    retimed, due = (
        was.interval_us != settings.interval_us,
        state.interval_at(now_us) + settings.offset,
    )
    if retimed or not POLICIES[settings.policy].can_take_over(was.policy):
        # No agreement is live, and calibrations are admitted again.
        state.book(dict.fromkeys(state.calendar.bookings))
    if retimed:
        # Peers may still run the old schedules, so no new one overlaps those that have attempts.
        busy = [each.schedule.interval for each in saved.schedules if len(each.schedule)]
        free_us = max([now_us, *((interval + 1) * was.interval_us for interval in busy)])
        state.closed = max(first_whole_interval(free_us, settings.interval_us) - 1, due)
        state.sealed = state.audited = state.closed
    if not saved.complete:
        # Peers may have heard ids, sequences and schedules that were never stored.
        state.sealed = state.closed = max(state.closed, due)
        # The disk may refuse this jump too, so the next start's must be longer: one a millisecond.
        jump = UNSAVED_NUMBERS + max(now_us - was.audited * was.interval_us, 0) // 1000
        state.ledger.last_id += jump
        for record in list(state.ledger.live.values()):
            state.ledger.put(replace(record, sequence=record.sequence + jump))
    for record in list(state.ledger.live.values()):
        if record.agreement and not record.accounts:
            # It was stored by a release that kept no accounts, so they begin here.
            state.ledger.put(record.revised(record.agreement, state.audited + 1, None))
    for result in saved.schedules:
        if saved.complete and not retimed:
            state.schedules.publish(result, was.waiting.get(result.schedule.interval))
        else:
            # One may be a minimal schedule whose full one was published, but never stored.
            state.unsaved_schedules[result.schedule.interval] = None


def why_not_change(
    interval_us: int,
    policy: PolicyName | None,
    wanted: Settings,
    records: Iterable[Record],
    now_us: int,
) -> str | None:
    """Why the live agreements could not be carried through a change to the wanted settings."""
    if wanted.interval_us != interval_us:
        new, old = (f"{to_seconds(each):g} s" for each in (wanted.interval_us, interval_us))
        setting = "interval"
    elif not POLICIES[wanted.policy].can_take_over(policy):
        setting, new, old = "policy", wanted.policy, str(policy)
    else:
        return None
    live = sum(
        record.agreement is not None
        and not record.status.ended
        and record.demand.expiry_us > now_us
        for record in records
    )
    if not live:
        return None
    return (
        f"the {setting} is now {new}, but accepted demands ({live}) were planned for {old}. Start "
        f"with the old {setting}, run `arqonctl drain`, and wait for them to end or terminate them"
    )
