"""All that the core asks of its caller."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from arqond.controller.events import Event
from arqond.controller.saved import Changes
from arqond.model.jobs import AdmissionJob, ScheduleJob


class Message(NamedTuple):
    routing_id: bytes
    frame: bytes
    rebuild: Callable[[], bytes] | None = None
    """For one that shows demands: its frame as they stand now, in case the disk fails it."""


class Ready(NamedTuple):
    """Each part is handed out once, and the parts may be seen to in any order."""

    changes: Changes | None
    """Write these as one transaction, and then call `persisted` or `persist_failed`.

    No more are handed out until then, so all that happens meanwhile shares the next write.
    """
    must_sync: bool
    """Whether a message or a schedule waits for the changes, which must then be durable."""
    messages: Sequence[Message]
    """Send these at once, in order. One that waits for a write comes in a later `Ready`."""
    jobs: Sequence[AdmissionJob | ScheduleJob]
    """Answer an admission with `admission_done` or `admission_lost`; there is one at a time.

    Answer a schedule with `schedule_made`, if it can be made.
    """
    events: Sequence[Event]
    """For logs and metrics."""


Relay = Callable[[Sequence[Event], int], list[Message]]
"""Given the latest events and the steady time, returns what there is to say to peers."""
