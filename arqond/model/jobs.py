"""The inputs and results of the heavy work that leaves the controller."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from arqond.model.booking import Booking
from arqond.model.demand import Demand, Status
from arqond.model.network import Group, Partition, Route
from arqond.model.reason import Reason
from arqond.model.repeats import Outage
from arqond.model.schedule import Schedule, Snapshot
from arqond.model.settings import Settings
from arqond.model.spans import Span
from arqond.model.task import Agreement
from arqond.model.time import TEN_YEARS_US


@dataclass(frozen=True)
class PlanSetup:
    """Tells the admission worker to start again from an empty plan."""

    settings: Settings
    partition: Partition


@dataclass(frozen=True)
class Limit:
    """The busy time that the demands of some sources may have, for each channel of a resource."""

    sources: tuple[str, ...]
    busy_us: int
    group: str | None = None


@dataclass(frozen=True)
class Fallback:
    """What a demand that has lost its promise settles for, if a whole revision does not fit."""

    agreement: Agreement
    """The one that it has."""
    routes: tuple[Route, ...]
    """Some of the proposal's."""
    least_packets: float
    """It takes no room that should not yield more than this."""
    may_grow: bool
    """Whether it may take more of an interval than it has, up to what a whole revision needs."""
    crowd_us: int = 0
    """The busy time of the others that the same fault has put off their path, and that wait."""
    most_us: int = TEN_YEARS_US
    """Its part of the room, which the worker sets where that crowd does not fit."""


@dataclass(frozen=True)
class Proposal:
    """A demand to size and admit. If its id is in the plan, success replaces that task."""

    id: int
    revision: int
    demand: Demand
    routes: tuple[Route, ...]
    """One or more, each of the fidelity that the demand asks for."""
    instances: int
    """0 for a share."""
    service_error: float
    first_interval: int
    last_interval: int
    limits: tuple[Limit, ...] = ()
    outages: Mapping[str, tuple[Outage, ...]] = field(default_factory=dict)
    """By component."""
    offers: bool = False
    """Whether a rejection should look for counter-offers."""
    next_open_interval: int = 0
    """The interval that will be open when a demand that is submitted now is decided."""
    channels: Mapping[str, int] = field(default_factory=dict)
    """How many are in use, for the components that have more than one."""
    may_pause_in: tuple[Span, ...] = ()
    """Where a share may be paused for other demands. Unlike a count, it cannot make up for that."""
    fallback: Fallback | None = None
    may_queue: bool = True
    """Whether it may wait behind a crowd, for room that has yet to come free."""

    def submitted_anew(self) -> "Proposal":
        """Advice is worked out for this, since it can be followed only by a new submission."""
        return replace(self, first_interval=max(self.first_interval, self.next_open_interval))

    def aimed_at(self, interval: int) -> "Proposal":
        first = max(self.first_interval, min(interval, self.last_interval))
        return replace(self, first_interval=first)


@dataclass(frozen=True)
class MakeWay:
    """Demands step aside, as few and as little as will do."""

    cause: Proposal | Booking | None
    """An urgent demand, or a calibration. Maintenance is among the others' outages."""
    others: tuple[Proposal, ...]
    """A revision of each demand that may be in the way."""

    def aimed_at(self, interval: int) -> "MakeWay":
        cause = self.cause
        if isinstance(cause, Booking):
            cause = replace(cause, task=replace(cause.task, first_interval=interval))
        elif cause:
            cause = cause.aimed_at(interval)
        return MakeWay(cause, tuple(each.aimed_at(interval) for each in self.others))


@dataclass(frozen=True)
class WindowSearch:
    """For windows as long as the proposal's that would be accepted, from its own on."""

    proposal: Proposal
    latest_start: int

    def aimed_at(self, interval: int) -> "WindowSearch":
        return self


Subject = Proposal | MakeWay | WindowSearch


@dataclass(frozen=True)
class AdmissionJob:
    setup: PlanSetup | None
    corrections: Mapping[int, Booking | None]
    """Where the worker's copy of the plan differs from the controller's. None removes."""
    subject: Subject
    since: int = 0
    """The first interval that has not begun. Start times before it no longer matter."""


@dataclass(frozen=True)
class AdmissionResult:
    status: Status
    """Accepted, rejected or failed."""
    agreement: Agreement | None = None
    reason: Reason | None = None
    bookings: Mapping[int, Booking | None] = field(default_factory=dict)
    """On acceptance, the new booking and every one that moved or went for it."""
    revisions: Mapping[int, Agreement | None] = field(default_factory=dict)
    """Of the demands that made way. None cancels."""
    windows: tuple[Span, ...] = ()

    @property
    def is_partial(self) -> bool:
        """Whether the agreement is a fallback, and the reason says why the whole does not fit."""
        return self.agreement is not None and self.reason is not None


class Outlook(NamedTuple):
    """How far a demand is from its count."""

    missing: int
    """The packets that have not been reported."""
    coming: float
    """Those to expect of the schedules that are published, and have yet to end."""


@dataclass(frozen=True)
class ScheduleJob:
    snapshot: Snapshot
    bonus: bool
    max_attempts: int
    turns: Mapping[int, int]
    """The round robin's state, by task id, as the last bonus phase left it."""
    groups: tuple[Group, ...] = ()
    """Those that have a bonus weight."""
    outlooks: Mapping[int, Outlook] = field(default_factory=dict)
    """By demand. One that has none takes all the bonus time that it can get."""
    first_served: frozenset[int] = frozenset()
    """The demands that have bonus time before all others."""


@dataclass(frozen=True)
class ScheduleResult:
    """A verified schedule."""

    schedule: Schedule
    turns: Mapping[int, int]
    cut_off: bool = False
    parts: Mapping[str, bytes] = field(default_factory=dict)
    """The message for each component that has attempts."""
    packed: bytes = b""
    """The schedule as it is stored. A simulation leaves out both this and the parts."""
    expected: Mapping[int, float] = field(default_factory=dict)
    """The packets to expect, by demand. It is not stored."""
    agreements: Mapping[int, Agreement] = field(default_factory=dict)
    """Those that it was made from. The controller puts them in, so that no worker sends them."""
