"""What the referee asks of the player. Both import it, so it needs only the standard library."""

from collections.abc import Sequence
from dataclasses import dataclass

FIBRE_KM_PER_S = 200_000


class RefereeError(Exception):
    """There is no verdict."""


@dataclass(frozen=True)
class Line:
    """Links from end to end, with a junction between each and the next."""

    links_km: Sequence[float]
    swap_success: float = 1.0


@dataclass(frozen=True)
class Packet:
    pairs: int = 1
    window_us: int = 1_000_000

    def count(self, pairs_us: Sequence[float]) -> int:
        """How many packets pairs at these times make. No pair is in two of them."""
        packets, held = 0, list[float]()
        for now_us in pairs_us:
            held = [made_us for made_us in held if now_us - made_us <= self.window_us] + [now_us]
            if len(held) == self.pairs:
                packets, held = packets + 1, []
        return packets


@dataclass(frozen=True)
class Batch:
    """Attempts on one line. The player answers with the times of each one's pairs."""

    seed: str
    line: Line
    generation_us: Sequence[int]
    """Of each attempt: its length, less the set-up."""
    until: Packet | None
    """An attempt ends with its first such packet. None is a stream, which goes on."""
