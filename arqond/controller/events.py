"""What the controller has to tell the world."""

from dataclasses import dataclass

from arqond.demands.record import Record
from arqond.model.demand import Displaced, Status
from arqond.model.jobs import AdmissionResult, ScheduleResult


@dataclass(frozen=True)
class DemandChanged:
    record: Record
    previous: Status

    @property
    def is_decision(self) -> bool:
        return self.record.status.decided and not self.previous.decided


@dataclass(frozen=True)
class PacketsDelivered:
    count: int


@dataclass(frozen=True)
class Answered:
    """A request that waited for admission: a quote, an amendment, a search or maintenance."""

    ticket: int
    result: AdmissionResult
    displaced: tuple[Displaced, ...] = ()


@dataclass(frozen=True)
class SchedulePublished:
    result: ScheduleResult


@dataclass(frozen=True)
class IntervalsBegun:
    """The audit of one interval, or of all that an outage or a step of the clock passed over."""

    last: int
    met: int
    breached: int
    """Both count agreements."""
    late: int
    """Intervals that were due to close in this run, and began with no schedule."""
    unacknowledged: tuple[str, ...]


@dataclass(frozen=True)
class HealthChanged:
    component: str
    fault: str | None


@dataclass(frozen=True)
class MaintenanceChanged:
    component: str
    name: str | None
    """Of the maintenance that it has entered; None when it leaves."""


@dataclass(frozen=True)
class Drifted:
    subject: tuple[str, ...]


@dataclass(frozen=True)
class YieldJudged:
    """Its packets have changed the rate that a path is believed to have."""

    path: tuple[str, ...]
    was_hz: float
    rate_hz: float


@dataclass(frozen=True)
class AttemptsSkipped:
    by: str
    is_end_node: bool
    count: int


@dataclass(frozen=True)
class CalibrationUnplanned:
    name: str
    cause: str


@dataclass(frozen=True)
class BookingRefused:
    """A booking broke a rule, and was kept out of the plan."""

    cause: str


@dataclass(frozen=True)
class StorageChanged:
    fault: str | None


Event = (
    DemandChanged
    | PacketsDelivered
    | Answered
    | SchedulePublished
    | IntervalsBegun
    | HealthChanged
    | MaintenanceChanged
    | Drifted
    | YieldJudged
    | AttemptsSkipped
    | CalibrationUnplanned
    | BookingRefused
    | StorageChanged
)
