"""Whether a driver prepares attempts fast enough, judged by its own time and not the host's."""

from bisect import bisect_right
from collections.abc import Sequence, Set
from statistics import median

from agents.conformance.recording import Call
from agents.stalls import StallMeter
from agents.timetable import Attempt

FEWEST_FOR_A_MEDIAN = 3


def too_slow(calls: Sequence[Call], stalls: StallMeter, allowed_us: float) -> str | None:
    """For attempts back to back. A long lead absorbs a backlog for a while, but not for good."""
    if not calls:
        return None
    each_us = sum(_own_us(call, stalls) for call in calls) / sum(len(c.attempts) for c in calls)
    if len(calls) >= FEWEST_FOR_A_MEDIAN:
        # Waiting while holding the global lock looks like a stall, but stalls spare most calls.
        each_us = max(each_us, median(call.took_us / len(call.attempts) for call in calls))
    if each_us <= allowed_us:
        return None
    return (
        f"it takes {each_us / 1000:.1f} ms an attempt, and one comes every {allowed_us / 1000:g} ms"
    )


def too_late(
    calls: Sequence[Call],
    stalls: StallMeter,
    lead_us: int,
    due: Set[Attempt],
    skipped: Set[Attempt],
) -> str | None:
    """Replays the calls as on a host that never stalls, to see which skips are the driver's."""
    starts_us = [call.attempts[0].start_us for call in calls]
    free_us = [0]
    for call, start_us in zip(calls, starts_us, strict=True):
        free_us.append(max(free_us[-1], start_us - lead_us) + _own_us(call, stalls))
    if own := sum(free_us[bisect_right(starts_us, a.start_us)] > a.start_us for a in skipped):
        return f"{own} of {len(due)} attempts could not be handed over before their start"
    unexplained = sum(not stalls.within_us(a.start_us - lead_us, a.start_us) for a in skipped)
    if unexplained > len(due) / 2:
        return f"a lead_us of {lead_us} is too short for {unexplained} of {len(due)} attempts"
    return None


def _own_us(call: Call, stalls: StallMeter) -> int:
    return call.took_us - stalls.within_us(call.began_us, call.began_us + call.took_us)
