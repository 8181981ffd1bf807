"""Why a demand does not fit, and the nearest terms on which it would."""

import math
from bisect import bisect_left
from dataclasses import replace

from arqond.demands.checks import MAX_LIFETIME_US
from arqond.demands.sizing import fewest_intervals, shortest_period_us
from arqond.jobs.admission.desk import Desk, need_of
from arqond.jobs.admission.stand_ins import stand_ins
from arqond.model.jobs import Proposal
from arqond.model.network import Route
from arqond.model.reason import Code, Offer, Reason
from arqond.model.settings import Settings
from arqond.model.time import duration_text, part_of, to_seconds, utc_text
from arqond.wording import counted


def most_intervals(proposal: Proposal, settings: Settings) -> int:
    """The most intervals that can be suggested without passing the limit on an expiry."""
    lead_us = (settings.offset + 2) * settings.interval_us
    if proposal.demand.start_us is not None:
        lead_us += settings.reservation_horizon_us
    return (MAX_LIFETIME_US - lead_us) // settings.interval_us


def explain_failure(desk: Desk, proposal: Proposal) -> Reason:
    """Why the demand would not fit an idle network."""
    settings, frames = desk.settings, desk.frames(proposal).values()
    need = need_of(proposal, max((frame.served_intervals for frame in frames), default=0))
    period_us = min(shortest_period_us(need, route) for route in proposal.routes)
    if period_us > settings.interval_us:
        return Reason(
            Code.ATTEMPT_TOO_LONG,
            "one attempt, with its set-up and the gap after it (minsep), takes at least "
            f"{to_seconds(period_us):g} s, "
            f"but must fit in a scheduling interval of {to_seconds(settings.interval_us):g} s; "
            "ask for a shorter minsep, or ask the operator for longer intervals",
        )
    # Where no expiry keeps within the end node's share, it is the share that will be refused.
    share = min([1, *(limit.busy_us / settings.interval_us for limit in proposal.limits)])
    anew = proposal.submitted_anew()
    found = _soonest(desk, anew, share) or (_soonest(desk, anew, 1) if share < 1 else None)
    if found is None and not desk.frames(_longest(anew, settings)):
        message = "calibrations and maintenance leave no time on its path; ask the operator"
        return Reason(Code.NO_PATH, message)
    if found is None and need.share is not None:
        return _bad_share(proposal, need.share, settings)
    if found is None:
        rate_hz = max(route.rate_hz for route in proposal.routes)
        return Reason(
            Code.RATE_TOO_LOW,
            f"at {rate_hz:.3g} pairs a second, {need.instances:,} packets of "
            f"{counted(need.pairs, 'pair')} within "
            f"{to_seconds(need.window_us):g} s would take more than ten years; "
            "ask for fewer packets or pairs, a longer window, or a shorter gap between attempts "
            "(minsep)",
        )
    intervals, last = found
    expiry_us = proposal.demand.expiry_us
    if expiry_us <= (desk.calendar.since - 1) * settings.interval_us:
        message = f"its expiry, {utc_text(settings.zero_us + expiry_us)}, has passed"
    elif not need.intervals:
        message = (
            f"time is booked in whole intervals of {duration_text(settings.interval_us)}, and "
            "none can be booked before its expiry; ask for a later expiry"
        )
    else:
        message = (
            "even on an idle network the demand needs about "
            f"{duration_text(intervals * settings.interval_us)}, but only "
            f"{duration_text(need.intervals * settings.interval_us)} can be booked before its "
            f"expiry; ask for a later expiry{_or_fewer(desk, anew)}"
        )
    return Reason(Code.EXPIRY_TOO_SOON, message, (last + 1) * settings.interval_us)


def _or_fewer(desk: Desk, proposal: Proposal) -> str:
    """With a count that was seen to fit. Two digits of it keep the search to a dozen probes."""
    if proposal.demand.share is not None:
        return ""
    powers = range(len(str(proposal.instances)))
    rounded = {digits * 10**power for power in powers for digits in range(1, 100)}
    counts = sorted(count for count in rounded if proposal.offers and count < proposal.instances)
    fitting = bisect_left(counts, True, key=lambda n: not desk.fits(replace(proposal, instances=n)))
    if not fitting:
        return " or fewer packets"
    # An amendment's total includes the packets that have come already.
    total = counts[fitting - 1] + proposal.demand.instances - proposal.instances
    return f" or fewer packets ({total:,} would fit)"


def _bad_share(proposal: Proposal, share: float, settings: Settings) -> Reason:
    interval_us, demand = settings.interval_us, proposal.demand
    setup_us = min(route.setup_us for route in proposal.routes)
    has = f"a share of {share:g} is {to_seconds(interval_us) * share:g} s of each interval"
    if 0 < part_of(interval_us, share) <= setup_us:
        cause = f"the set-up alone takes {to_seconds(setup_us):g} s; ask for a larger share"
    elif part_of(interval_us, share) + demand.minsep_us > interval_us:
        most = (interval_us - demand.minsep_us) * 10_000 // interval_us / 10_000
        cause = (
            "the gap between attempts (minsep) must also fit in the interval; ask for at most "
            f"{most:g}"
        )
    else:
        return Reason(
            Code.RATE_TOO_LOW,
            "its path would take more than ten years for one packet; "
            "ask for fewer pairs or a longer window",
        )
    return Reason(Code.BAD_SHARE, f"{has}, but {cause}")


def with_stream_hint(desk: Desk, proposal: Proposal, reason: Reason) -> Reason:
    """Says so if the same terms would be accepted as a stream."""
    demand, anew = proposal.demand, proposal.submitted_anew()
    if demand.stream or not desk.fits(replace(anew, demand=replace(demand, stream=True))):
        return reason
    message = (
        f"{reason.message}. It would fit as a stream, whose attempts go on after each packet: "
        "ask for that with stream = true, if the programs at both ends can count streams"
    )
    return replace(reason, message=message, fits_as_stream=True)


def _longest(proposal: Proposal, settings: Settings) -> Proposal:
    last = proposal.first_interval + most_intervals(proposal, settings) - 1
    return replace(proposal, last_interval=last)


def _soonest(desk: Desk, proposal: Proposal, share: float) -> tuple[int, int] | None:
    """The fewest intervals that would do on any route, and the last of them."""
    best, first = None, proposal.first_interval
    most = most_intervals(proposal, desk.settings)
    need = need_of(proposal, max(proposal.last_interval + 1 - first, 0))
    for route in sorted(proposal.routes, key=lambda route: -route.rate_hz):
        # A route that cannot beat the best so far costs one probe.
        sized_as = stand_ins(proposal.routes).get(route, route)
        fewest = fewest_intervals(desk.policy, need, sized_as, desk.settings, most, share)
        if fewest and (length := _length_for(desk, proposal, route, fewest, most)):
            best, most = (fewest, first + length - 1), length - 1
    return best


def _length_for(desk: Desk, proposal: Proposal, route: Route, served: int, most: int) -> int | None:
    """Of the shortest window, up to `most`, in which the route is there for so many intervals."""

    def is_enough(length: int) -> bool:
        window = replace(proposal, last_interval=proposal.first_interval + length - 1)
        frame = desk.frame(window, route)
        return frame is not None and frame.served_intervals >= served

    too_short, length = served - 1, served
    while not is_enough(length):
        if length >= most:
            return None
        too_short, length = length, min(2 * length, most)
    return bisect_left(range(length), True, too_short + 1, key=is_enough)


# An offer asks for about this many times less of each interval.
_FACTORS = (1.5, 2, 3, 5, 10, 30, 100)


def counter_offers(desk: Desk, proposal: Proposal) -> tuple[Offer, ...]:
    """A later expiry and fewer instances, each if exactly those terms were seen to fit."""
    if proposal.demand.share is not None:
        return _smaller_share(desk, proposal, proposal.demand.share)
    fewer: list[Offer] = []
    # Both kinds lighten an interval alike, so the second search starts where the first one ends.
    start, instances = 0, proposal.instances
    for step, factor in enumerate(_FACTORS):
        if instances == 1:
            break
        start, instances = step, max(min(int(proposal.instances / factor), instances - 1), 1)
        if desk.fits(replace(proposal, instances=instances)):
            fewer.append(Offer(proposal.demand.expiry_us, instances))
            break
    first, most = proposal.first_interval, most_intervals(proposal, desk.settings)
    intervals = asked = max(proposal.last_interval + 1 - first, 0)
    # With a calendar, a later expiry also reaches the time after the others have ended.
    for factor in _FACTORS[0 if desk.policy.keeps_a_calendar else start :]:
        if intervals >= most:
            break
        intervals = min(max(round(asked * factor), intervals + 1), most)
        if desk.fits(replace(proposal, last_interval=first + intervals - 1)):
            expiry_us = (first + intervals) * desk.settings.interval_us
            return Offer(expiry_us, proposal.instances), *fewer
    return tuple(fewer)


def _smaller_share(desk: Desk, proposal: Proposal, share: float) -> tuple[Offer, ...]:
    """The largest in whole hundredths. Each has to outlast the set-up, so the least may not do."""
    demand, interval_us = proposal.demand, desk.settings.interval_us
    least = 100 * min(route.setup_us for route in proposal.routes) // interval_us + 1
    percents = range(least, math.ceil(100 * share))

    def is_refused(percent: int) -> bool:
        return not desk.fits(replace(proposal, demand=replace(demand, share=percent / 100)))

    fitting = percents[: bisect_left(percents, True, key=is_refused)]
    return (Offer(demand.expiry_us, demand.instances, fitting[-1] / 100),) if fitting else ()
