"""What passes between the daemon and its processes.

A frame is a length and a pickle. A process sends an empty frame whenever it is free for a request.
An empty request asks for nothing more than that, or of the fork server, with descriptors, a fork.
"""

import pickle
import struct
from dataclasses import dataclass

from arqond.model.jobs import ScheduleJob, ScheduleResult

HEADER = struct.Struct("Q")


def framed(message: object) -> bytes:
    body = pickle.dumps(message)
    return HEADER.pack(len(body)) + body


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
