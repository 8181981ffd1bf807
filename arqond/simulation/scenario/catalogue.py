"""The applications and end-node platforms that a scenario has unless it gives its own.

The kinds are the paper's. It prints no parameters for them, so every number here is ours.
"""

from typing import Annotated, Self

from pydantic import Field, model_validator

from arqond.demands.checks import MAX_PAIRS, MAX_STREAM_INSTANCES
from arqond.reading.toml import Table

HOUR_S = 3600
DAY_S = 24 * HOUR_S
YEAR_S = 366 * DAY_S


class Application(Table):
    pairs: Annotated[int, Field(ge=1, le=MAX_PAIRS)]
    window_s: Annotated[float, Field(ge=1e-6, le=DAY_S)]
    min_fidelity: Annotated[float, Field(ge=0, le=1)]
    minsep_s: Annotated[float, Field(ge=0, le=DAY_S)] = 0
    instances: Annotated[int, Field(ge=1, le=MAX_STREAM_INSTANCES)] | None = None
    stream: bool | None = None
    """Without it, the load says whether this is a stream."""
    share: Annotated[float, Field(ge=0, le=1)] | None = None
    expiry_s: Annotated[float, Field(ge=0.1, le=YEAR_S)]
    """From each submission."""
    start_s: Annotated[float, Field(ge=0, le=YEAR_S)] = 0
    """From each submission too. Above 0, the application books ahead."""
    resubmit_s: Annotated[float, Field(ge=0.01, le=10 * YEAR_S)]
    """The mean wait from the end of one demand, however it ended, to the next."""

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        if (self.instances is None) == (self.share is None):
            raise ValueError("give instances or share, and not both")
        if self.share is not None and self.stream is False:
            raise ValueError("a share is always a stream, so stream cannot be false")
        return self


class Platform(Table):
    memory_s: Annotated[float, Field(ge=1e-6, le=YEAR_S)]
    """No window may be longer."""
    weight: Annotated[float, Field(ge=0, le=1e9)] = 1
    end_nodes: list[str] = Field(default_factory=list)
    """These have this platform. Any other draws one by weight."""


def _purified(plain: Application, min_fidelity: float) -> Application:
    """One round of purification makes each pair from two of a lower fidelity."""
    doubled = {"pairs": 2 * plain.pairs, "window_s": 2 * plain.window_s}
    halved = {"instances": plain.instances and plain.instances // 2}
    return plain.model_copy(update=doubled | halved | {"min_fidelity": min_fidelity})


def _catalogue() -> dict[str, Application]:
    catalogue = {}
    for name, pairs, window_s, fidelity, unpurified, minsep_s, instances, hours in (
        ("teleportation", 1, 2, 0.55, 0.51, 1, 2400, 24),
        ("qkd", 1, 2, 0.85, 0.81, 0, 7200, 48),
        ("blind-2", 2, 4, 0.8, 0.76, 2, 1200, 24),
        ("blind-6", 6, 10, 0.85, 0.81, 6, 600, 36),
        ("blind-10", 10, 20, 0.9, 0.87, 10, 480, 48),
    ):
        catalogue[name] = plain = Application(
            pairs=pairs,
            window_s=window_s,
            min_fidelity=fidelity,
            minsep_s=minsep_s,
            instances=instances,
            expiry_s=hours * HOUR_S,
            resubmit_s=2 * HOUR_S,
        )
        catalogue[f"{name}-purified"] = _purified(plain, unpurified)
    return catalogue


APPLICATIONS = _catalogue()
PLATFORMS = {"nv-centre": Platform(memory_s=10), "trapped-ion": Platform(memory_s=60)}
