"""Why a demand missed, or how it stands, for the people who wait for its packets."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import zip_longest
from typing import NamedTuple

from arqond.controller.state import State
from arqond.controller.yields.forecast import Forecast, forecast
from arqond.controller.yields.served import ServedLog
from arqond.demands.record import Record
from arqond.demands.yields.verdict import (
    figures,
    told_trouble,
    total_of,
    why_short,
    without_figures,
)
from arqond.model.demand import Status
from arqond.model.reason import Code, Reason
from arqond.model.time import SECOND_US, duration_text

_OUTAGES = (Code.COMPONENT_DOWN, Code.INTERVAL_LOST)
_SAFE = 0.99
_REMEDIES = {
    Code.LOW_YIELD: (
        "The path gives fewer pairs than the network file says. Ask the operator to check its "
        "links, its junctions' swap success and the file's path_model."
    ),
    Code.UNREPORTED: (
        "To tell which, have both end nodes' programs report the attempts that they run."
    ),
    Code.BAD_LUCK: "A smaller service_error makes such a miss rarer.",
}


class Outage(NamedTuple):
    revision: int
    """The one that it struck."""
    from_us: int
    until_us: int | None
    reason: Reason


@dataclass(frozen=True)
class Explanation:
    record: Record
    sentences: tuple[str, ...]
    cause: Code | None
    outages: tuple[Outage, ...]
    forecast: Forecast | None


def explain(state: State, log: ServedLog, record: Record, now_us: int) -> Explanation:
    is_counting = record.agreement and not record.status.ended and record.demand.share is None
    ahead = forecast(state, log, record, now_us) if is_counting else None
    cause = _cause(record, ahead)
    code = (cause.cause or cause.code) if cause else None
    sentences = [_standing(record)]
    if total_of(record).scheduled:
        sentences.append(f"{'In all' if record.status.ended else 'So far'}, {figures(record)}.")
    if cause and code:
        message = without_figures(cause)
        sentences.append(f"{_lead(record, code)} {message}.")
        sentences += [remedy] if (remedy := _remedy(record, cause, code)) else []
        if record.loss and record.status is Status.SUSPENDED and record.reason:
            sentences.append(f"It now waits because {record.reason.message}.")
    elif record.agreement and record.agreement.revision > 1 and (why := _last_revision(record)):
        sentences.append(f"It was last revised because {why.message}.")
    is_expired = record.status is Status.EXPIRED
    if is_expired and cause and cause.packets_reported not in (None, record.packets):
        sentences.append(
            f"Only {cause.packets_reported:,} packets had been reported by its expiry."
        )
    beliefs = state.network_manager.beliefs
    is_lowered = record.agreement and beliefs.is_capped(record.agreement.task.path)
    if is_lowered and code is not Code.LOW_YIELD:
        sentences.append(
            "Its path gave too few packets earlier, so a lower rate is now assumed for it."
        )
    if ahead:
        sentences.append(_prospect(ahead, now_us))
    return Explanation(record, tuple(sentences), code, tuple(_outages(record)), ahead)


def _standing(record: Record) -> str:
    demand, status, name = record.demand, record.status, f"Demand {record.id}"
    if not record.agreement:
        if not status.decided:
            return f"{name} waits for its decision."
        return f"{name} {'failed' if status is Status.FAILED else f'was {status}'}, and never ran."
    count = f"{record.packets:,} packets"
    if demand.share is None:
        count = f"{min(record.packets, demand.instances):,} of its {demand.instances:,} packets"
    if status is Status.SATISFIED and demand.share is None and record.missing > 0:
        done, other = sorted(demand.ends, key=lambda end: -record.reported.get(end, 0))
        return (
            f"{name} was satisfied: {done} had all {demand.instances:,} packets and ended it, "
            f"when {other} had reported {record.packets:,}."
        )
    if status.ended:
        return f"{name} {status if status is Status.EXPIRED else f'was {status}'} with {count}."
    breach = ", but is no longer guaranteed" if record.is_breached else ""
    return f"{name} is {status} and has {count}{breach}."


def _cause(record: Record, ahead: Forecast | None) -> Reason | None:
    if record.status.ended or not record.agreement:
        return record.reason
    if told := told_trouble(record):
        return told
    if ahead is None or ahead.chance > _SAFE:
        return None
    return why_short(record, ahead.elapsed, ahead.known_us)


def _lead(record: Record, code: Code) -> str:
    if not record.agreement:
        return "The reason:"
    if code is Code.UNREPORTED or record.status.ended:
        return "The likeliest cause:"
    return "It has lost some of its time. The cause then:" if record.loss else "The trouble is that"


def _remedy(record: Record, cause: Reason, code: Code) -> str | None:
    if code is not Code.ATTEMPTS_SKIPPED:
        return _REMEDIES.get(code)
    if cause.component in record.demand.ends:
        return (
            "The program there must be ready for every attempt; a longer gap between attempts "
            "(minsep) gives it more time."
        )
    return "That device or its driver cannot keep up; ask the operator to read its agent's log."


def _last_revision(record: Record) -> Reason | None:
    assert record.agreement
    revision = record.agreement.revision
    return next((each.reason for each in record.history if each.revision == revision), None)


def _prospect(ahead: Forecast, now_us: int) -> str:
    text = f"As things stand, its chance of finishing in time is {_percent(ahead.chance)}"
    if _percent(ahead.chance_without_bonus) != _percent(ahead.chance):
        text += f" ({_percent(ahead.chance_without_bonus)} if it gets no more idle time as a bonus)"
    if ahead.finish_us is None:
        return f"{text}."
    left = duration_text(max(ahead.finish_us - now_us, SECOND_US), digits=1)
    return f"{text}, and it should finish in about {left}."


def _percent(chance: float) -> str:
    if 0.01 <= chance <= 0.99:
        return f"{chance:.0%}"
    return "under 1%" if chance < 0.01 else "over 99%"


def _outages(record: Record) -> Iterator[Outage]:
    """As far as the history reaches."""
    history = record.history
    for before, change, after in zip_longest(history[:-1], history[1:], history[2:]):
        reason = change.reason
        if not (reason and before.revision and (reason.cause or reason.code) in _OUTAGES):
            continue
        if change.status is Status.SUSPENDED:
            yield Outage(before.revision, change.at_us, after.at_us if after else None, reason)
        elif not (change.status.ended and (before.reason or before.status is Status.SUSPENDED)):
            yield Outage(before.revision, change.at_us, change.at_us, reason)
