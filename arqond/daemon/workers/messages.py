"""What passes between the daemon and its schedule worker."""

from dataclasses import dataclass

from arqond.model.jobs import ScheduleJob, ScheduleResult


@dataclass(frozen=True)
class ScheduleRequest:
    """Answered with the minimal schedule and then, if the job has a bonus phase, the full one."""

    job: ScheduleJob
    cut_off_us: int
    """On the steady clock, which all processes of a host share."""


@dataclass(frozen=True)
class SplitRequest:
    """Answered with the result that a stored schedule stands for, parts and all."""

    packed: bytes


@dataclass(frozen=True)
class ScheduleReply:
    result: ScheduleResult
    seconds: dict[str, float]
    """The time of each phase."""
