"""What must outlive the process.

A restart loses only what it learns again: connections, unanswered quotes, the history of flapping,
evidence of drift or low yield that is not yet conclusive, and whose turn it is for bonus time.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from arqond.demands.record import Record
from arqond.model.booking import Booking
from arqond.model.jobs import ScheduleResult
from arqond.model.settings import PolicyName
from arqond.model.usage import Usage, UsageKey
from arqond.network.registry import Registry


@dataclass(frozen=True)
class Progress:
    interval_us: int
    last_id: int
    closed: int
    audited: int
    waiting: dict[int, tuple[str, ...]] = field(default_factory=dict)
    """For each published interval, the components that have yet to acknowledge it."""
    policy: PolicyName | None = None
    """The one that made the plan, if that is known."""
    sealed: int = 0
    """Up to this interval, peers may have schedules that were never stored."""


@dataclass(frozen=True)
class Changes:
    """All that a restart, or a standby, needs to go on from `Saved`. None deletes a row."""

    progress: Progress
    records: Mapping[int, Record | None] = field(default_factory=dict)
    bookings: Mapping[int, Booking | None] = field(default_factory=dict)
    registry: Registry | None = None
    """None leaves it as it is."""
    schedules: Mapping[int, ScheduleResult | None] = field(default_factory=dict)
    """By interval. Those before `progress.audited` are over, and are deleted too."""
    usage: Mapping[UsageKey, Usage | None] = field(default_factory=dict)

    def followed_by(self, later: "Changes") -> "Changes":
        schedules = {**self.schedules, **later.schedules}
        return Changes(
            later.progress,
            {**self.records, **later.records},
            {**self.bookings, **later.bookings},
            later.registry or self.registry,
            {k: each for k, each in schedules.items() if k >= later.progress.audited},
            {**self.usage, **later.usage},
        )


@dataclass(frozen=True)
class Saved:
    progress: Progress
    records: Sequence[Record] = ()
    """Those that are not in the archive."""
    bookings: Sequence[Booking] = ()
    registry: Registry = field(default_factory=Registry)
    schedules: Sequence[ScheduleResult] = ()
    complete: bool = True
    """False if the last run went on while it could not write."""
    usage: Mapping[UsageKey, Usage] = field(default_factory=dict)
