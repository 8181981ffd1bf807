"""What end nodes ask for, and the states that a demand goes through."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum

from arqond.model.runners import Runner, runner_key

UNCOUNTED = 2**60
"""The `instances` of a share. Released peers need a number there."""

NO_EXPIRY = 2**61
"""For a share of 0. Registration makes it ten years from the submission."""


@dataclass(frozen=True)
class Demand:
    """`instances` packets by `expiry_us`, each of `pairs` pairs made within `window_us`."""

    source: str
    destination: str
    pairs: int
    window_us: int
    min_fidelity: float
    minsep_us: int
    instances: int
    expiry_us: int
    start_us: int | None = None
    service_error: float | None = None
    session: str = ""
    metadata: Mapping[str, str] = field(default_factory=dict)
    capability_version: int | None = None
    preempt: bool = False
    """Whether other demands must make way for it. Only an operator may ask that."""
    stream: bool = False
    """Whether an attempt goes on after a packet, and yields as many as it can."""
    share: float | None = None
    """For a stream without a count: the part of its path's time that it is promised."""
    beside: Mapping[str, str] = field(default_factory=dict, compare=False)
    """By end, the program that runs it, unless the main one does. This is none of its terms: it
    can change hands, and only the ledger's copy of the demand follows that."""

    @property
    def ends(self) -> tuple[str, str]:
        return self.source, self.destination

    def runner(self, component: str) -> Runner:
        return runner_key(component, self.beside.get(component))

    def runners(self, components: tuple[str, ...]) -> tuple[Runner, ...]:
        return tuple(map(self.runner, components)) if self.beside else components


@dataclass(frozen=True)
class Displaced:
    """A demand that made way for another, or for maintenance."""

    id: int
    source: str
    destination: str
    session: str
    outcome: str


class Status(StrEnum):
    QUEUED = "queued"
    REGISTERED = "registered"
    ACCEPTED = "accepted"
    SUSPENDED = "suspended"
    SATISFIED = "satisfied"
    TERMINATED = "terminated"
    EXPIRED = "expired"
    CANCELLED = "cancelled"
    FAILED = "failed"
    REJECTED = "rejected"

    @property
    def ended(self) -> bool:
        return self not in MOVES

    @property
    def decided(self) -> bool:
        return self not in (Status.QUEUED, Status.REGISTERED)


_ENDINGS = {Status.SATISFIED, Status.TERMINATED, Status.EXPIRED, Status.CANCELLED}

MOVES: Mapping[Status, set[Status]] = {
    Status.QUEUED: {Status.REGISTERED, Status.FAILED},
    # Sizing, the last step of registration, shares a job with admission and can still fail.
    Status.REGISTERED: {Status.ACCEPTED, Status.REJECTED, Status.FAILED, Status.TERMINATED},
    # From accepted to accepted is a new revision of the agreement, or word of a breach.
    Status.ACCEPTED: {Status.ACCEPTED, Status.SUSPENDED, *_ENDINGS},
    # From suspended to suspended is word of another cause.
    Status.SUSPENDED: {Status.ACCEPTED, Status.SUSPENDED, *_ENDINGS},
}
