"""Why a demand is short of packets, as far as its accounts can say."""

from dataclasses import replace
from functools import reduce

from arqond.demands.record import Record
from arqond.demands.yields.account import NOTHING, Account, attempts_run
from arqond.demands.yields.evidence import surprise
from arqond.model.demand import Status
from arqond.model.reason import Code, Reason

# Luck explains a shortfall up to this surprise: a chance of 1e-4 by the bound, and really 1e-5.
_LUCK = 9.2
_NOTICEABLE = 0.01


def total_of(record: Record) -> Account:
    return reduce(Account.plus, record.accounts, NOTHING)


def is_beyond_luck(packets: float, expected: float, account: Account) -> bool:
    """`expected` is a part of the account's."""
    trials = account.most * expected / account.expected if account.expected else 0
    return packets < expected and surprise(packets, expected, trials) > _LUCK


def why_expired(record: Record, interval_us: int) -> Reason | None:
    """None for a share that has had its time."""
    if record.demand.share == 0:
        return None
    if cause := told_trouble(record):
        code = cause.cause or cause.code
        reason = Reason(Code.BREACHED, cause.message, component=cause.component, cause=code)
    elif record.demand.share is not None:
        return None
    else:
        assert record.agreement
        ended_us = (record.agreement.task.last_interval + 1) * interval_us
        # The last revision was sized for all that was left, so it alone can have fallen short.
        last = record.accounts[-1] if record.accounts else NOTHING
        reason = why_short(record, last, ended_us) or _nothing_seen(record)
    total, run = total_of(record), run_in_all(record)
    return replace(
        reason,
        message=f"{reason.message}; {figures(record)}",
        attempts_scheduled=total.scheduled,
        attempts_run=run,
        packets_expected=total.expected,
        packets_reported=record.packets,
    )


def without_figures(reason: Reason) -> str:
    """Its message. Later reports can outdate the figures of an expiry."""
    has_figures = reason.attempts_scheduled is not None
    return reason.message.rsplit("; ", 2)[0] if has_figures else reason.message


def _nothing_seen(record: Record) -> Reason:
    heard = record.efforts.keys() | record.reported.keys()
    if silent := [end for end in record.demand.ends if end not in heard]:
        return _unreported(silent)
    return Reason(Code.BAD_LUCK, "no fault was seen, and bad luck alone can explain the shortfall")


def told_trouble(record: Record) -> Reason | None:
    """Whatever the network did to the demand and has not made good."""
    is_told = record.status is Status.SUSPENDED or record.is_breached or record.is_at_risk
    return record.loss or record.broken or (record.reason if is_told else None)


def why_short(record: Record, account: Account, through_us: int) -> Reason | None:
    """Of the account's attempts, which had ended by that time. None if luck explains it."""
    packets, left = account.packets, account.expected - account.maybe_lost
    is_low = is_beyond_luck(packets, left, account)
    if account.maybe_lost > (left - packets if is_low else _NOTICEABLE * account.expected):
        return skipping(account)
    if not is_low:
        return None
    efforts = record.efforts
    if silent := [
        end
        for end in record.demand.ends
        if end not in efforts or efforts[end].through_us < through_us
    ]:
        return _unreported(silent)
    message = (
        f"the attempts that were run gave {packets / left:.0%} of the packets expected of them"
    )
    return Reason(Code.LOW_YIELD, message)


def _unreported(ends: list[str]) -> Reason:
    message = (
        f"{' and '.join(ends)} did not report all attempts, so there is no telling whether "
        "the path is slower than believed, or attempts were not run, or packets not reported"
    )
    return Reason(Code.UNREPORTED, message, component=ends[0] if len(ends) == 1 else None)


def skipping(account: Account) -> Reason:
    """It names the one that skipped the most."""
    name = max(account.skipped, key=lambda each: account.skipped[each].packets)
    count = min(account.skipped[name].attempts, account.scheduled)
    message = f"{name} skipped {count:,} of {account.scheduled:,} attempts"
    if not count:
        part = min(account.skipped[name].packets / account.expected, 1)
        message = f"{name} did not use {part:.0%} of the time of its attempts"
    if others := sorted(account.skipped.keys() - {name}):
        message += f", and {' and '.join(others)} skipped some too"
    return Reason(Code.ATTEMPTS_SKIPPED, message, component=name)


def run_in_all(record: Record) -> int | None:
    counts = attempts_run(record.accounts, record.efforts)
    return sum(count or 0 for count in counts) if record.efforts else None


def figures(record: Record) -> str:
    total, run = total_of(record), run_in_all(record)
    were_run = "no end node said how many were run" if run is None else f"{run:,} were run"
    if run and len(total.skipped) > 1:
        were_run = f"at most {were_run}"
    return (
        f"{total.scheduled:,} attempts were scheduled and {were_run}; "
        f"{total.expected:,.0f} packets were expected and {record.packets:,} were reported"
    )
