"""Whether, and when, a live demand will have its packets."""

import math
from bisect import bisect_left
from typing import NamedTuple

import numpy as np
from scipy import special

from arqond.controller.admission.standing import obstacle
from arqond.controller.state import State
from arqond.controller.yields.served import ServedLog
from arqond.demands.record import Record
from arqond.demands.yields.account import Account
from arqond.demands.yields.curve import UNLIMITED, power_of, rescaled
from arqond.demands.yields.verdict import is_beyond_luck
from arqond.model.demand import Status
from arqond.model.task import Agreement, Times

# From so many packets on, a count is as good as normal.
_MANY = 1e6


class Forecast(NamedTuple):
    chance: float
    chance_without_bonus: float
    finish_us: int | None
    elapsed: Account
    """The latest revision's account, less the attempts whose packets cannot be known yet."""
    known_us: int


def forecast(state: State, log: ServedLog, record: Record, now_us: int) -> Forecast:
    """At the believed rate, or at the demand's own yield if that is lower beyond luck."""
    agreement, interval_us = record.agreement, state.settings.interval_us
    assert agreement
    known_us = _known_us(record, now_us)
    ends_us, packets, bonus = _published(state, log, record, known_us)
    elapsed = _elapsed(state, record, ends_us, packets)
    if record.status is Status.SUSPENDED or (record.is_at_risk and obstacle(state, agreement)):
        return Forecast(0, 0, None, elapsed, known_us)

    task, trials_each = agreement.task, _trials_a_packet(agreement)
    factor = _yield_factor(state, agreement, elapsed, trials_each)
    first = max([state.audited, *state.schedules.published]) + 1
    intervals, missing = task.served_from(first), record.demand.instances - record.packets
    minimal = task.allocation * agreement.packets_per_attempt
    published = float(packets.sum())

    def chance(each_interval: float) -> float:
        sized = published + intervals * each_interval
        return _chance_of(missing, factor * sized, trials_each * sized)

    finish_us, so_far = None, factor * packets.cumsum()
    if factor * published >= missing:
        finish_us = int(ends_us[min(so_far.searchsorted(missing), len(so_far) - 1)])
    elif factor * (published + intervals * (minimal + bonus)) >= missing:
        left = intervals - min((missing / factor - published) / (minimal + bonus), intervals)
        later = range(first, task.last_interval + 1)
        last = later[bisect_left(later, True, key=lambda k: task.served_from(k + 1) <= left)]
        finish_us = int((last + 1 - left % 1) * interval_us)
    finish_us = finish_us and max(finish_us, now_us)
    return Forecast(chance(minimal + bonus), chance(minimal), finish_us, elapsed, known_us)


def _known_us(record: Record, now_us: int) -> int:
    """Ends that report only once an interval have said nothing of the time since."""
    efforts = record.efforts.items()
    lagging_us = [it.through_us for end, it in efforts if it.packets == record.reported.get(end, 0)]
    return min([now_us, *filter(None, lagging_us)])


def _published(
    state: State, log: ServedLog, record: Record, after_us: int
) -> tuple[Times, np.ndarray, float]:
    """When each later attempt ends, what it should yield, and an interval's usual bonus packets."""
    ends_us, packets, bonuses = [np.empty(0, np.int64)], [np.empty(0)], []
    interval_us = state.settings.interval_us
    for interval in range(max(after_us // interval_us, log.since), state.open_interval):
        if not (served := log.in_interval(interval).get(record.id)):
            continue
        task, begins_us = served.agreement.task, interval * interval_us
        if publication := state.schedules.published.get(interval):
            schedule = publication.result.schedule
            rows = schedule.task == [each.id for each in schedule.tasks].index(record.id)
            lengths_us = schedule.lengths_us()[rows]
            its_us, parts = schedule.start_us[rows] + lengths_us, lengths_us / lengths_us.sum()
            # A stream's packets come all through its attempt.
            parts *= ((begins_us + its_us - after_us) / lengths_us).clip(0, 1)
        else:
            its_us = np.array([interval_us])
            parts = np.array([min((begins_us + interval_us - after_us) / interval_us, 1)])
        ends_us.append(begins_us + its_us)
        packets.append(served.expected * parts)
        minimal = task.allocation * task.covers(interval) * served.agreement.packets_per_attempt
        bonuses.append(max(served.expected - minimal, 0))
    return np.concatenate(ends_us), np.concatenate(packets), float(np.mean(bonuses or [0]))


def _elapsed(state: State, record: Record, ends_us: Times, packets: np.ndarray) -> Account:
    account, interval_us = record.accounts[-1], state.settings.interval_us
    is_counted = (ends_us > account.first_interval * interval_us) & (
        ends_us <= (state.audited + 1) * interval_us
    )
    ahead = min(float(packets[is_counted].sum()), account.expected)
    most = account.most * ahead / account.expected if ahead else 0
    return account.plus(Account(0, 0, (), expected=-ahead, most=-most))


def _trials_a_packet(agreement: Agreement) -> float:
    demand, task = agreement.demand, agreement.task
    if demand.stream and not demand.minsep_us:
        return UNLIMITED
    rests = (task.attempt_us - agreement.route.setup_us) / demand.minsep_us if demand.stream else 0
    return (1 + rests) / agreement.packets_per_attempt


def _yield_factor(state: State, agreement: Agreement, elapsed: Account, trials: float) -> float:
    """What to expect, for each packet that the agreement was sized to give."""
    run = max(1 - elapsed.lost / elapsed.expected, 0) if elapsed.expected > 0 else 1
    manager, path = state.network_manager, agreement.task.path
    if not manager.allows(path):
        return 0
    sized_hz = agreement.route.rate_hz * (1 - state.settings.rate_margin)
    believed_hz = manager.beliefs.route(path).rate_hz
    believed = run * rescaled(1, trials, believed_hz / sized_hz, power_of(agreement))
    if is_beyond_luck(elapsed.packets, run * elapsed.expected, elapsed):
        # Its own yield is a mean over the revision, and so hides a recent fall.
        return min(elapsed.packets / elapsed.expected, believed)
    return believed


def _chance_of(packets: int, mean: float, trials: float) -> float:
    """That at least so many come."""
    if mean <= 0 or trials < packets * (1 - 1e-9):
        return 0
    chance = min(mean / trials, 1)
    if packets > _MANY:
        return float(special.ndtr((mean - packets) / math.sqrt(mean * (1 - chance) + 1)))
    return float(special.betainc(packets, max(trials - packets, 0) + 1, chance))
