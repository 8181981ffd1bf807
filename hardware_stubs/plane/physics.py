"""What a path really does in one attempt."""

import math
from collections.abc import Iterable

import numpy as np

from arqond.model.time import to_seconds


def count_pairs(rng: np.random.Generator, rate_hz: float, generation_us: int) -> int:
    return int(rng.poisson(rate_hz * to_seconds(max(generation_us, 0))))


def holds_packet(
    rng: np.random.Generator, made: int, generation_us: int, pairs: int, window_us: int
) -> bool:
    """Draws the times of the pairs that were `made`, and looks for `pairs` within one window."""
    if made < pairs:
        return False
    # Some window must then hold enough, whatever the times: this spares fast links the draw.
    if made > (pairs - 1) * math.ceil(generation_us / window_us):
        return True
    times_us = np.sort(rng.uniform(0, generation_us, made))
    return bool((times_us[pairs - 1 :] - times_us[: made - pairs + 1]).min() <= window_us)


def swapped_fidelity(link_fidelities: Iterable[float]) -> float:
    """Of Werner states, joined end to end."""
    return (1 + 3 * math.prod((4 * fidelity - 1) / 3 for fidelity in link_fidelities)) / 4
