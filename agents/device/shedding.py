"""Which bonus attempts to drop, so that a slow driver is in time for the promised ones."""

from collections import deque
from statistics import median_low

import numpy as np
from numpy.typing import NDArray

from arqond.model.task import Times
from arqond.model.time import SECOND_US

WARY_US = 10 * SECOND_US
"""How long after the last sign of overload the driver's time is rationed."""
COSTS_KEPT = 5


class Shedder:
    def __init__(self, lead_us: int, batch_us: int) -> None:
        self._margin_us = lead_us // 2
        """The part of its lead that no bonus attempt may take from a promised one."""
        self._turn_us = lead_us - self._margin_us + batch_us
        self._costs_us: deque[float] = deque(maxlen=COSTS_KEPT)
        self._wary_until_us = 0
        self._waits = False

    def took(self, attempts: int, took_us: int, *, waited: bool) -> None:
        """`waited` says that the last call returned only when its attempt had begun."""
        self._costs_us.append(max(took_us, 1) / attempts)
        self._waits = waited

    def missed(self, now_us: int) -> None:
        self._wary_until_us = now_us + WARY_US

    def is_wary(self, now_us: int) -> bool:
        return bool(self._costs_us) and 0 < self._wary_until_us - now_us <= WARY_US

    def keep(
        self, starts_us: Times, bonus: NDArray[np.bool_], later_us: Times, now_us: int
    ) -> NDArray[np.bool_]:
        """Of the attempts that are due, given the starts of the promised ones that follow.

        Both are in order of start.
        """
        cost_us = median_low(self._costs_us)

        def calls_before(times_us: Times) -> Times:
            return ((times_us - self._margin_us - now_us) // cost_us).astype(np.int64)

        room = calls_before(later_us) - np.arange(len(later_us))
        calls = room.min(initial=max(1, int(self._turn_us // cost_us)))
        # The latest bonus attempts are kept, since the driver can still reach those.
        spare = calls - np.count_nonzero(~bonus)
        kept: NDArray[np.bool_] = ~bonus | (np.cumsum(bonus[::-1])[::-1] <= spare)
        pressed = np.flatnonzero(~bonus & (np.cumsum(kept) - 1 > calls_before(starts_us)))
        if len(pressed):
            kept[: pressed[-1]] = ~bonus[: pressed[-1]]
        # A driver that waits for each attempt seems slow, so only its real misses count.
        if not (kept.all() or self._waits):
            self.missed(now_us)
        return kept
