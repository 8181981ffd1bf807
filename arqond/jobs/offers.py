"""Counter-offers: the nearest terms, within a few probes, on which a demand would be accepted."""

import math
from collections.abc import Callable
from dataclasses import replace

from arqond.demands.sizing import Need
from arqond.model.jobs import Proposal
from arqond.model.reason import Offer

# An offer that lasts more than this many times as long is no answer to the demand.
_MOST_STRETCH = 64
_PROBES = 5
# The search ends once it is within this factor of terms that do not fit.
_NEAR_ENOUGH = 1.25


def counter_offers(
    proposal: Proposal,
    need: Need,
    interval_us: int,
    most_intervals: int,
    fits: Callable[[Need], bool],
) -> tuple[Offer, ...]:
    """A later expiry and fewer instances, each if `fits` said yes to exactly those terms."""
    offers = []
    longest = min(most_intervals, _MOST_STRETCH * need.intervals)
    if longest > need.intervals:
        intervals = _nearest(need.intervals, longest, lambda n: fits(replace(need, intervals=n)))
        if intervals is not None:
            expiry_us = (proposal.first_interval + intervals) * interval_us
            offers.append(Offer(expiry_us, need.instances))
    if need.instances > 1:
        instances = _nearest(need.instances, 1, lambda n: fits(replace(need, instances=n)))
        if instances is not None:
            offers.append(Offer(proposal.demand.expiry_us, instances))
    return tuple(offers)


def _nearest(refused: int, modest: int, fits: Callable[[int], bool]) -> int | None:
    """Bisect, by ratio, from the most modest value towards the refused one."""
    if not fits(modest):
        return None
    for _ in range(_PROBES):
        middle = round(math.sqrt(refused * modest))
        if middle in (refused, modest) or abs(math.log(refused / modest, _NEAR_ENOUGH)) <= 1:
            break
        refused, modest = (refused, middle) if fits(middle) else (middle, modest)
    return modest
