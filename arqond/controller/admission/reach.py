"""What a demand's room should still yield, and when that is too little to go on with."""

from dataclasses import replace

from arqond.controller.state import State
from arqond.demands.record import Record
from arqond.demands.yields.verdict import total_of
from arqond.model.reason import Reason
from arqond.model.task import Agreement
from arqond.model.time import to_seconds

WITHIN_REACH = 0.9
"""A demand whose room should still yield this share of what it lacks is not cancelled."""


def expected_of(state: State, agreement: Agreement, since: int | None = None) -> float:
    """The packets of its minimal attempts from `since`, or the open interval. Its path exists."""
    task, pairs = agreement.task, agreement.demand.pairs
    rate_hz = state.network_manager.beliefs.route(task.path).rate_hz
    slowing = min(rate_hz / agreement.route.rate_hz, 1)
    intervals = task.served_from(since or state.open_interval)
    return intervals * task.allocation * agreement.packets_per_attempt * slowing**pairs


def is_within_reach(state: State, record: Record, agreement: Agreement) -> bool:
    if record.demand.share is not None:
        return True
    # A fault may have cost it the closed intervals. Long after, they count like any others.
    since = state.audited if record.notice and not record.needs_revision else None
    return expected_of(state, agreement, since) >= WITHIN_REACH * record.missing


def with_notice(state: State, record: Record, agreement: Agreement, breach: Reason) -> Reason:
    """Its figures mark it in the history, where the first such breach starts the grace."""
    expected, grace_s = (
        expected_of(state, agreement),
        to_seconds(state.settings.suspension_grace_us),
    )
    message = (
        f"{breach.message}; its remaining attempts should deliver about {expected:,.0f} of the "
        f"{record.missing:,} missing packets, so it is cancelled unless that improves within the "
        f"grace period of {grace_s:g} s"
    )
    so_far = total_of(record).expected
    return replace(
        breach, message=message, packets_expected=so_far, packets_reported=record.packets
    )


def is_out_of_grace(state: State, record: Record, now_us: int) -> bool:
    since_us = record.notice.at_us if record.notice else now_us
    return now_us >= since_us + state.settings.suspension_grace_us
