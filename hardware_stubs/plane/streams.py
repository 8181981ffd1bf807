"""How many packets one attempt of a stream yields. Nothing here costs time for each packet.

Below `count_packets`, the unit of time is the mean gap between pairs.
"""

import math
from bisect import bisect_left

import numpy as np

from arqond.model.time import to_seconds
from hardware_stubs.plane.waits import Wait, wait_for_packet

MOST_PAIRS_DRAWN = 2000


def count_packets(
    rng: np.random.Generator,
    rate_hz: float,
    generation_us: int,
    pairs: int,
    window_us: int,
    minsep_us: int,
) -> int:
    """After each packet, generation rests for the minsep and begins again with no pairs."""
    length, window, rest = (
        rate_hz * to_seconds(us) for us in (max(generation_us, 0), window_us, minsep_us)
    )
    if length <= MOST_PAIRS_DRAWN:
        return _pair_by_pair(rng, length, pairs, window, rest)
    return _in_aggregate(rng, length, wait_for_packet(pairs, window), rest)


def _pair_by_pair(
    rng: np.random.Generator, length: float, pairs: int, window: float, rest: float
) -> int:
    times = np.sort(rng.uniform(0, length, rng.poisson(length)))
    lasts = times[pairs - 1 :]
    firsts = times[: len(lasts)]
    close = lasts - firsts <= window
    begins, ends = firsts[close].tolist(), lasts[close].tolist()
    packets = group = 0
    while group < len(begins):
        packets += 1
        group = bisect_left(begins, math.nextafter(ends[group] + rest, math.inf))
    return packets


def _in_aggregate(rng: np.random.Generator, length: float, wait: Wait, rest: float) -> int:
    """Takes each wait to be gamma, with the true mean and variance. For one pair that is exact.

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
