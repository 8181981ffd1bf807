"""Tasks, the agreements that they serve, and their places in the plan."""

import zlib
from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

from arqond.model.demand import Demand
from arqond.model.network import Network, Path, Route

Times = NDArray[np.int64]
FOREVER = 2**40


class TaskKind(StrEnum):
    DEMAND = "demand"
    CALIBRATION = "calibration"


@dataclass(frozen=True)
class Task:
    """`allocation` attempts in each interval that it covers, on every component of `path`."""

    id: int
    """Unique in the plan. A demand's task has the demand's id."""
    path: Path
    """A calibration's is any components, in any order."""
    attempt_us: int
    minsep_us: int
    allocation: int
    first_interval: int
    last_interval: int
    every: int = 1
    kind: TaskKind = TaskKind.DEMAND

    @property
    def is_calibration(self) -> bool:
        return self.kind is TaskKind.CALIBRATION

    @property
    def busy_us(self) -> int:
        return self.allocation * self.attempt_us

    def covers(self, interval: int) -> bool:
        return self.first_interval <= interval <= self.last_interval and interval % self.every == 0


def calibration_tasks(network: Network) -> dict[str, Task]:
    """Ids come from the names, so that each keeps its room through reloads and restarts."""
    tasks, taken = {}, set()
    for name, each in network.calibrations.items():
        id = -1 - zlib.crc32(name.encode()) // 2  # out of the way of every demand's
        while id in taken:
            id -= 1
        taken.add(id)
        tasks[name] = Task(
            id,
            each.components,
            each.duration_us,
            0,
            1,
            0,
            FOREVER,
            each.every,
            TaskKind.CALIBRATION,
        )
    return tasks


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
