"""Tasks, the agreements that they serve, and their places in the plan."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from arqond.model.demand import Demand
from arqond.model.network import Path, Route

Times = NDArray[np.int64]


@dataclass(frozen=True)
class Task:
    """`allocation` attempts in each interval that it covers, on every component of `path`."""

    id: int
    """Its demand's id. Calibrations have negative ids, and their `path` is any components."""
    path: Path
    attempt_us: int
    minsep_us: int
    allocation: int
    first_interval: int
    last_interval: int
    every: int = 1

    @property
    def is_calibration(self) -> bool:
        return self.id < 0

    @property
    def busy_us(self) -> int:
        return self.allocation * self.attempt_us

    def covers(self, interval: int) -> bool:
        return self.first_interval <= interval <= self.last_interval and interval % self.every == 0


@dataclass(frozen=True)
class Agreement:
    """The promise: the task yields `instances` packets, but for a chance of `service_error`."""

    demand: Demand
    revision: int
    task: Task
    route: Route
    """The capabilities as they were believed, before the rate margin."""
    probability: float
    """The chance that one attempt yields a packet, after the rate margin."""
    instances: int
    service_error: float


@dataclass(frozen=True, eq=False)
class Booking:
    """A task's minimal attempts. The plan is one booking a task; any subset is a plan too."""

    task: Task
    starts_us: Times
    """Ascending, from the interval's start; never written to once booked."""
