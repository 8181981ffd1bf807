"""The inputs and results of the heavy work that leaves the controller."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from arqond.model.demand import Demand, Status
from arqond.model.network import Partition, Route
from arqond.model.reason import Reason
from arqond.model.schedule import Schedule, Snapshot
from arqond.model.settings import Settings
from arqond.model.task import Agreement, Booking, Task


@dataclass(frozen=True)
class PlanSetup:
    """Tells the admission worker to start again from an empty plan."""

    settings: Settings
    partition: Partition


@dataclass(frozen=True)
class Proposal:
    """A demand to size and admit. If its id is in the plan, success replaces that task."""

    id: int
    revision: int
    demand: Demand
    routes: tuple[Route, ...]
    """One or more, each of the fidelity that the demand asks for."""
    instances: int
    service_error: float
    first_interval: int
    last_interval: int
    allowance_us: Mapping[str, int] = field(default_factory=dict)
    """The busy time that the task may take on each component that has a limit."""
    offers: bool = False
    """Whether a rejection should look for counter-offers."""
    next_open_interval: int = 0
    """The interval that will be open when a demand that is submitted now is decided."""

    def submitted_anew(self) -> "Proposal":
        """Advice is worked out for this, since it can be followed only by a new submission."""
        return replace(self, first_interval=max(self.first_interval, self.next_open_interval))


@dataclass(frozen=True)
class AdmissionJob:
    setup: PlanSetup | None
    corrections: Mapping[int, Booking | None]
    """Where the worker's copy of the plan differs from the controller's. None removes."""
    subject: Proposal | Task
    """A ready-made task is a calibration."""


@dataclass(frozen=True)
class AdmissionResult:
    status: Status
    """Accepted, rejected or failed."""
    agreement: Agreement | None = None
    reason: Reason | None = None
    bookings: Mapping[int, Booking] = field(default_factory=dict)
    """On acceptance, the new booking and every one that moved for it."""


@dataclass(frozen=True)
class ScheduleJob:
    snapshot: Snapshot
    bonus: bool
    max_attempts: int
    turns: Mapping[int, int]
    """The round robin's state, by task id, as the last bonus phase left it."""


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
