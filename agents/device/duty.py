"""The share of a driver's calls that one thread makes."""

from dataclasses import dataclass

from arqond.model.schedule import TaskEntry


@dataclass(frozen=True)
class Duty:
    """None stands for every component, or every channel."""

    method: str
    component: str | None = None
    channel: int | None = None

    def covers(self, task: TaskEntry) -> bool:
        is_its_kind = (task.calibration is not None) == (self.method == "calibrate")
        return is_its_kind and self.channel in (None, task.channel)
