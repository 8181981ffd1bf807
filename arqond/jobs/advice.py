"""Why a demand does not fit, and the nearest terms on which it would."""

from collections.abc import Callable
from dataclasses import replace

from arqond.demands.checks import MAX_LIFETIME_US
from arqond.demands.sizing import Need, fewest_intervals, shortest_period_us
from arqond.model.jobs import Proposal
from arqond.model.reason import Code, Offer, Reason
from arqond.model.settings import Settings
from arqond.model.time import to_seconds
from arqond.policies import POLICIES


def most_intervals(proposal: Proposal, settings: Settings) -> int:
    """The most intervals that can be suggested without passing the limit on an expiry."""
    lead_us = (settings.offset + 2) * settings.interval_us
    if proposal.demand.start_us is not None:
        lead_us += settings.reservation_horizon_us
    return (MAX_LIFETIME_US - lead_us) // settings.interval_us


def explain_failure(proposal: Proposal, need: Need, settings: Settings) -> Reason:
    period_us = min(shortest_period_us(need, route) for route in proposal.routes)
    if period_us > settings.interval_us:
        return Reason(
            Code.ATTEMPT_TOO_LONG,
            f"one attempt with its set-up and minsep takes at least {to_seconds(period_us):g} s, "
            f"but an interval is {to_seconds(settings.interval_us):g} s; "
            "ask for a shorter minsep, or ask the operator for longer intervals",
        )
    # Where no expiry keeps within the end node's share, it is the share that will be refused.
    intervals = _fewest_on_any_route(proposal, need, settings, settings.max_share)
    if intervals is None and settings.max_share < 1:
        intervals = _fewest_on_any_route(proposal, need, settings, 1)
    if intervals is None:
        rate_hz = max(route.rate_hz for route in proposal.routes)
        return Reason(
            Code.RATE_TOO_LOW,
            f"at {rate_hz:.3g} pairs a second, {need.instances:,} packets of {need.pairs} within "
            f"{to_seconds(need.window_us):g} s would take more than ten years; "
            "ask for fewer instances or pairs, a longer window or a shorter minsep",
        )
    first_interval = proposal.submitted_anew().first_interval
    return Reason(
        Code.EXPIRY_TOO_SOON,
        f"even on an idle network the demand needs {intervals:,} whole interval(s) of "
        f"{to_seconds(settings.interval_us):g} s, and its expiry leaves {need.intervals:,}; "
        "ask for a later expiry or fewer instances",
        earliest_expiry_us=(first_interval + intervals) * settings.interval_us,
    )


def _fewest_on_any_route(
    proposal: Proposal, need: Need, settings: Settings, share: float
) -> int | None:
    best, most = None, most_intervals(proposal, settings)
    for route in sorted(proposal.routes, key=lambda route: -route.rate_hz):
        # A route that cannot beat the best so far costs one probe.
        if fewest := fewest_intervals(
            POLICIES[settings.policy], need, route, settings, most, share
        ):
            best, most = fewest, fewest - 1
    return best


# An offer asks for about this many times less of each interval.
_FACTORS = (1.5, 2, 3, 5, 10, 30, 100)


def counter_offers(
    proposal: Proposal,
    need: Need,
    interval_us: int,
    most_intervals: int,
    fits: Callable[[Need], bool],
) -> tuple[Offer, ...]:
    """A later expiry and fewer instances, each if `fits` said yes to exactly those terms."""
    fewer: list[Offer] = []
    # Both kinds lighten an interval alike, so the second search starts where the first one ends.
    start, instances = 0, need.instances
    for step, factor in enumerate(_FACTORS):
        if instances == 1:
            break
        start, instances = step, max(min(int(need.instances / factor), instances - 1), 1)
        if fits(replace(need, instances=instances)):
            fewer.append(Offer(proposal.demand.expiry_us, instances))
            break
    intervals = need.intervals
    for factor in _FACTORS[start:]:
        if intervals >= most_intervals:
            break
        intervals = min(max(round(need.intervals * factor), intervals + 1), most_intervals)
        if fits(replace(need, intervals=intervals)):
            expiry_us = (proposal.first_interval + intervals) * interval_us
            return Offer(expiry_us, need.instances), *fewer
    return tuple(fewer)
