"""What the stubs and the plane say to one another: one msgpack map a message.

Keys and types stay as released, since stubs on other hosts may be older than the plane.
"""

from typing import Annotated, Literal, NamedTuple, Self

import msgpack
from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, model_validator

Microseconds = Annotated[int, Field(ge=0, le=2**53)]
Share = Annotated[float, Field(ge=0, le=1)]


class Frozen(BaseModel):
    model_config = ConfigDict(
        frozen=True, allow_inf_nan=False, extra="forbid", from_attributes=True
    )


class Traits(Frozen):
    """What one component is truly like. A junction's fidelity is that of its swap."""

    rate_hz: Annotated[float, Field(ge=0, le=1e12)] | None = None
    fidelity: Share = 1.0
    swap_success: Share = 1.0
    setup_us: Microseconds = 0
    memory_s: Annotated[float, Field(gt=0)] | None = None
    delay_s: Annotated[float, Field(ge=0)] = 0.0


class Job(Frozen):
    """What every component of a path must agree on for an attempt to work."""

    demand: int | None
    """None for a calibration, which takes time and makes nothing."""
    path: Annotated[tuple[str, ...], Field(min_length=1)]
    setup_us: Microseconds
    minsep_us: Microseconds
    pairs: int
    window_us: Microseconds

    @model_validator(mode="after")
    def _asks_for_a_packet(self) -> Self:
        if self.demand is not None and min(self.pairs, self.window_us) < 1:
            raise ValueError("a packet has one pair or more, and a window")
        return self


class Shot(NamedTuple):
    """One attempt. Times count from the Unix epoch."""

    interval: int
    id: int
    start_us: Microseconds
    end_us: Microseconds


class Setting(Frozen):
    """The attempts of one job, for which a component connects the same neighbours."""

    job: Job
    neighbours: tuple[str, ...]
    shots: tuple[Shot, ...]
    channel: Annotated[int, Field(ge=0)] = 0
    stream: bool | None = None
    """None from an older stub. Its link generates for a stream all the same."""


class Arm(Frozen):
    type: Literal["arm"] = "arm"
    component: str
    armed_us: Microseconds
    """By the stub's clock, so that a plane that reads late does not blame the stub."""
    traits: Traits
    settings: tuple[Setting, ...]


class Herald(NamedTuple):
    demand: int
    interval: int
    id: int
    packets: int
    """An older stub reads 0 and 1 as false and true, and is given no stream."""
    fidelity: float


class Heralds(Frozen):
    type: Literal["heralds"] = "heralds"
    outcomes: tuple[Herald, ...]


class Outcome(NamedTuple):
    """Of an attempt that the plane played. One that it did not play has none."""

    demand: int
    end_us: int
    generation_us: int
    """As scheduled, less any late start."""
    packets: int
    fidelity: float


class Outcomes(Frozen):
    """In order of their ends."""

    type: Literal["outcomes"] = "outcomes"
    outcomes: tuple[Outcome, ...] = ()
    through_us: int
    """No attempt that ended by then is still to come."""


class Hello(Frozen):
    """Tells the plane where a component is. The answer is its condition."""

    type: Literal["hello"] = "hello"
    component: str
    wants_outcomes: bool = False
    """In place of the heralds that an older stub gets. The answer then has `Outcomes` too."""


class Condition(Frozen):
    """How a component has been told to misbehave. The plane keeps it and passes it on."""

    type: Literal["condition"] = "condition"
    component: str
    drift: Annotated[float, Field(ge=0, le=1000)] = 1.0
    """The factor on a link's rate, or on a junction's swap success."""
    failed: bool = False


class AskCounts(Frozen):
    type: Literal["ask_tally"] = "ask_tally"


class PlaneCounts(BaseModel):
    """The plane's counts since its start. It answers `AskCounts` and `Condition` with them."""

    type: Literal["tally"] = "tally"
    attempts: int = 0
    """Armed on the whole path, and drawn."""
    packets: int = 0
    incomplete: int = 0
    """Attempts that some component did not arm in time."""
    late_arms: int = 0
    double_bookings: int = 0
    minsep_breaks: int = 0
    mismatches: int = 0
    """Attempts whose components disagreed, or named a neighbour or channel that they lack."""

    @property
    def conflicts(self) -> int:
        return self.double_bookings + self.minsep_breaks + self.mismatches


Message = Arm | Heralds | Outcomes | Hello | Condition | AskCounts | PlaneCounts

_MESSAGE: TypeAdapter[Message] = TypeAdapter(Annotated[Message, Field(discriminator="type")])


def encode(message: Message) -> bytes:
    frame: bytes = msgpack.packb(message.model_dump())
    return frame


def decode(frame: bytes) -> Message:
    """Raises ValueError for anything but a message."""
    return _MESSAGE.validate_python(msgpack.unpackb(frame))
