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
        reason = why_short(record, total_of(record), ended_us) or Reason(
            Code.BAD_LUCK, "nothing went wrong that chance does not explain"
        )
    total, run = total_of(record), run_in_all(record)
    return replace(
        reason,
        message=f"{reason.message}; {figures(record)}",
        attempts_scheduled=total.scheduled,
        attempts_run=run,
        packets_expected=total.expected,
        packets_reported=record.packets,
    )


def told_trouble(record: Record) -> Reason | None:
    """Whatever the network did to the demand and has not made good."""
    is_told = record.status is Status.SUSPENDED or record.is_breached or record.is_at_risk
    return record.loss or record.broken or (record.reason if is_told else None)


def why_short(record: Record, account: Account, through_us: int) -> Reason | None:
    """Of the account's attempts, which had ended by that time. None if luck explains it."""
    packets, left = account.packets, max(account.expected - account.lost, 0)
    is_low = is_beyond_luck(packets, left, account)
    if account.lost > (left - packets if is_low else _NOTICEABLE * account.expected):
        name = max(account.skipped, key=lambda name: account.skipped[name].packets)
        return skipping(name, account)
    if not is_low:
        return None
    efforts = record.efforts
    if silent := [
        end
        for end in record.demand.ends
        if end not in efforts or efforts[end].through_us < through_us
    ]:
        message = (
            f"{' and '.join(silent)} did not report all attempts, so there is no telling whether "
            "the path is slower than believed, or attempts were not run, or packets not reported"
        )
        return Reason(Code.UNREPORTED, message, component=silent[0] if len(silent) == 1 else None)
    message = (
        f"the attempts that were run gave {packets / left:.0%} of the packets expected of them"
    )
    return Reason(Code.LOW_YIELD, message)


def skipping(name: str, account: Account) -> Reason:
    count = min(account.skipped[name].attempts, account.scheduled)
    message = f"{name} skipped {count:,} of {account.scheduled:,} attempts"
    if not count:
        part = min(account.skipped[name].packets / account.expected, 1)
        message = f"{name} left out {part:.0%} of its attempts' time"
    return Reason(Code.ATTEMPTS_SKIPPED, message, component=name)


def run_in_all(record: Record) -> int | None:
    counts = attempts_run(record.accounts, record.efforts)
    return sum(count or 0 for count in counts) if record.efforts else None


def figures(record: Record) -> str:
    total, run = total_of(record), run_in_all(record)
    were_run = "no end node said how many were run" if run is None else f"{run:,} were run"
    return (
        f"{total.scheduled:,} attempts were scheduled and {were_run}; "
        f"{total.expected:,.0f} packets were expected and {record.packets:,} were reported"
    )
