"""How many packets one attempt of a stream yields. Nothing here costs time for each packet.

Below `count_packets`, the unit of time is the mean gap between pairs.
"""

import math

import numpy as np

from arqond.model.time import to_seconds
from hardware_stubs.plane.links import Links, Times
from hardware_stubs.plane.played_waits import played_wait
from hardware_stubs.plane.waits import Wait, wait_for_packet

MOST_PAIRS_DRAWN = 2000


def count_packets(
    rng: np.random.Generator,
    rate_hz: float,
    generation_us: int,
    pairs: int,
    window_us: int,
    minsep_us: int,
    links: Links | None = None,
) -> int:
    """After each packet, generation rests for the minsep and begins again with no pairs.

    The pairs are those of `links`, with time stretched to give `rate_hz`, or else Poisson's.
    """
    length, window, rest = (
        rate_hz * to_seconds(us) for us in (max(generation_us, 0), window_us, minsep_us)
    )
    if length <= MOST_PAIRS_DRAWN:
        return _pair_by_pair(_pair_times(rng, length, links), length, pairs, window, rest)
    wait = played_wait(links, pairs, window) if links else wait_for_packet(pairs, window)
    return _in_aggregate(rng, length, wait, rest)


def _pair_times(rng: np.random.Generator, length: float, links: Links | None) -> Times:
    """All up to `length`, and perhaps some more."""
    if links is None:
        return np.sort(rng.uniform(0, length, rng.poisson(length)))
    times = np.zeros(1)
    while (left := length - times[-1]) > 0:
        gaps = links.gaps(rng, math.ceil(left + 2 * math.sqrt(left) + 1))
        times = np.append(times, times[-1] + gaps.cumsum())
    return times[1:]


def _pair_by_pair(times: Times, length: float, pairs: int, window: float, rest: float) -> int:
    """Every pair is a fresh start, so a rest only puts off the pairs that follow it."""
    lasts = times[pairs - 1 :]
    firsts = np.flatnonzero(lasts - times[: len(lasts)] <= window)
    ends = lasts[_apart(firsts.tolist(), pairs)] if pairs > 1 else lasts
    return int(np.count_nonzero(ends + rest * np.arange(len(ends)) <= length))


def _apart(firsts: list[int], pairs: int) -> list[int]:
    """No pair is in two packets."""
    kept, unused = [], 0
    for first in firsts:
        if first >= unused:
            kept.append(first)
            unused = first + pairs
    return kept


def _in_aggregate(rng: np.random.Generator, length: float, wait: Wait, rest: float) -> int:
    """Takes each wait to be gamma, with the true mean and variance.

    Any number of such waits is one draw, and so is the part of it that their first half takes.
    So it draws a block of packets that ends too late, and bisects that.
    """
    shape, scale = wait.mean**2 / wait.variance, wait.variance / wait.mean
    # The last packet's rest need not fit.
    packets, left = 0, length + rest
    block = math.ceil(left / (wait.mean + rest))
    while (waiting := rng.gamma(block * shape, scale)) + block * rest <= left:
        packets, left = packets + block, left - waiting - block * rest
    while half := block // 2:
        first = waiting * rng.beta(half * shape, (block - half) * shape)
        if first + half * rest <= left:
            packets, left = packets + half, left - first - half * rest
            block, waiting = block - half, waiting - first
        else:
            block, waiting = half, first
    return packets
