"""Counter-offers: the nearest terms, within a few probes, on which a demand would be accepted."""

from collections.abc import Callable
from dataclasses import replace

from arqond.demands.sizing import Need
from arqond.model.jobs import Proposal
from arqond.model.reason import Offer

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
