"""How far a peer's clock is ahead of the daemon's.

A heartbeat gives two bounds. Delay, wherever it arises, only moves them apart, so a clock is off
only if no delay could explain what it shows. As in NTP, the heartbeat's own stamp gives the least
offset, and its echo of the previous reply gives the most. A peer of release 0.1.0 sends no echo.
"""

from collections import deque

from arqond.model.time import Instant, to_seconds
from arqond.protocol.codec import Message

SAMPLES = 8


class PeerClock:
    __slots__ = ("_by_round_trip", "_in_step_us", "_is_off", "_samples", "limit_us")

    def __init__(self, steady_us: int, limit_us: int) -> None:
        self.limit_us = limit_us
        self._samples: deque[tuple[int, int]] = deque(maxlen=SAMPLES)
        self._by_round_trip = self._is_off = False
        self._in_step_us = steady_us
        """When a heartbeat last left it possible that the clock is not behind."""

    def fault(self, beat: Message, now: Instant, waited_us: int, patience_us: int) -> str | None:
        """Takes a valid heartbeat that has waited at most `waited_us` to be read."""
        if (clock_us := beat.get("clock_us")) is None:
            self._is_off, self._in_step_us = False, now.steady_us
            return None
        low_us, limit_us = clock_us - now.wall_us, self.limit_us
        high_us, by_round_trip = low_us + waited_us, False
        echo_us, echo_clock_us = beat.get("echo_us"), beat.get("echo_clock_us")
        # An echo below the other bound is from before a step of either clock.
        if echo_us is not None and echo_clock_us is not None and echo_clock_us - echo_us >= low_us:
            high_us, by_round_trip = echo_clock_us - echo_us, True
        if by_round_trip != self._by_round_trip:
            self._by_round_trip = by_round_trip
            self._samples.clear()
        self._samples.append((low_us, high_us))
        if high_us >= -limit_us:
            self._in_step_us = now.steady_us
        if self._is_off:
            # A heartbeat that proves nothing does not undo what those before it proved.
            low_us, high_us = self._bounds()
            self._is_off = low_us > limit_us or high_us < -limit_us
        else:
            # Without a round trip, the network's delay looks like a clock behind, unless it lasts.
            is_certain = self._by_round_trip or now.steady_us - self._in_step_us > patience_us
            self._is_off = low_us > limit_us or (high_us < -limit_us and is_certain)
        if not self._is_off:
            return None
        return f"its clock is off by {to_seconds(self.offset_us or 0):+.3f} s"

    @property
    def may_be_behind(self) -> bool:
        """Whether a heartbeat that is read more promptly might show it."""
        is_open = bool(self._samples) and not (self._by_round_trip or self._is_off)
        return is_open and self._samples[-1][1] < -self.limit_us // 2

    @property
    def offset_us(self) -> int | None:
        """Where the bounds are too far apart to tell, the least offset that they allow."""
        if not self._samples:
            return None
        low_us, high_us = self._bounds()
        if high_us - low_us > self.limit_us // 2:
            return min(max(low_us, 0), high_us)
        return (low_us + high_us) // 2 if self._by_round_trip else low_us

    def _bounds(self) -> tuple[int, int]:
        """Those that the latest samples share, back to one that disagrees."""
        low_us, high_us = self._samples[-1]
        for its_low_us, its_high_us in reversed(self._samples):
            if its_low_us > high_us or its_high_us < low_us:
                break
            low_us, high_us = max(low_us, its_low_us), min(high_us, its_high_us)
        return low_us, high_us
