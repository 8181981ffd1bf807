"""What sizing is asked, and what it answers."""

from dataclasses import dataclass

from arqond.demands.probability import Odds, PacketOdds
from arqond.demands.waiting.odds import WaitingOdds
from arqond.model.network import Route
from arqond.model.settings import Settings

MIN_ATTEMPT_US = 1000

# Far more than the rounding error of a distribution's tail, so that any sound check of it agrees.
SAFETY = 1e-6


@dataclass(frozen=True)
class Need:
    """`instances` packets within `intervals` intervals, but for a chance of `service_error`."""

    pairs: int
    window_us: int
    minsep_us: int
    instances: int
    intervals: int
    service_error: float
    stream: bool = False
    share: float | None = None
    """It takes the place of `instances`."""
    splits: tuple[int, ...] = (1,)
    """A stream is sized for each of these multiples of the attempts that it would prefer."""

    def odds_on(self, route: Route, settings: Settings) -> Odds:
        return odds_of(self.pairs, self.window_us, route, 1 - settings.rate_margin)


def odds_of(pairs: int, window_us: int, route: Route, speed: float = 1) -> Odds:
    if route.chain is None:
        return PacketOdds(pairs, window_us, route.rate_hz * speed)
    return WaitingOdds(pairs, window_us, route.rate_hz * speed, route.chain)


@dataclass(frozen=True)
class Size:
    attempt_us: int
    allocation: int
    probability: float
    mean_packets: float | None = None
    peak_packet_rate_hz: float | None = None
    """These two are a stream's, as in its agreement."""
