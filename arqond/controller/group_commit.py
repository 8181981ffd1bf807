"""Group commit: no one hears of a change that a crash could still undo."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from arqond.controller.ready import Message
from arqond.controller.saved import Changes, Progress
from arqond.controller.state import State
from arqond.model.jobs import ScheduleResult
from arqond.model.time import SECOND_US

RETRY_US = SECOND_US
LAZY_US = 250_000
"""Reports and acknowledgements wait this long, at most, for a write to join."""


@dataclass
class Batch:
    """What waits for one write."""

    changes: Changes | None = None
    holds_messages: bool = False
    messages: list[Message] = field(default_factory=list)
    schedules: list[ScheduleResult] = field(default_factory=list)
    decisions: list[int] = field(default_factory=list)


class GroupCommit:
    """While the disk fails nothing waits: promises are still served, and no new one is made."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._next = Batch()
        self._writing: Batch | None = None
        self._unwritten: Changes | None = None
        self._written: Progress | None = None
        self._due_us: int | None = None
        self._free: list[Message] = []
        self._has_just_failed = False

    def hold_schedule(self, result: ScheduleResult) -> None:
        self._next.schedules.append(result)

    def flush(self) -> None:
        self._due_us = None

    def release(self, messages: Sequence[Message]) -> list[Message]:
        """Takes the latest messages, and returns those that may go."""
        if self._state.storage_ok and self._state.must_sync:
            self._next.messages += messages
        elif self._writing and self._writing.holds_messages:
            self._writing.messages += messages
        else:
            self._free += messages
        free, self._free = self._free, []
        if self._has_just_failed:
            self._has_just_failed = False
            return [m._replace(frame=m.rebuild()) if m.rebuild else m for m in free]
        return free

    def begin(self, steady_us: int) -> tuple[Changes | None, bool]:
        """The changes to write now, if any, and whether something waits for them."""
        state, batch = self._state, self._next
        must_sync = state.storage_ok and (state.must_sync or bool(batch.schedules))
        is_due = must_sync or self._due_us is None or steady_us >= self._due_us
        if self._writing or not is_due:
            return None, False
        lazy_us = min(LAZY_US, state.settings.interval_us // 4)
        self._due_us = steady_us + (lazy_us if state.storage_ok else RETRY_US)
        batch.holds_messages = state.storage_ok and state.must_sync
        batch.decisions, state.unsaved_decisions = state.unsaved_decisions, []
        changes = state.take_changes()
        if self._unwritten:
            changes = self._unwritten.followed_by(changes)
        elif not must_sync and changes == Changes(self._written or changes.progress):
            return None, False
        self._writing, self._next = replace(batch, changes=changes), Batch()
        return changes, must_sync

    def succeed(self) -> list[ScheduleResult]:
        """Returns the schedules that may now be published."""
        batch, self._writing, self._unwritten = self._writing, None, None
        assert batch and batch.changes
        self._written = batch.changes.progress
        self._state.ledger.confirm(batch.changes.records)
        self._free += batch.messages
        return batch.schedules

    def fail(self) -> tuple[list[ScheduleResult], list[int]]:
        """Returns the schedules that waited, and the demands whose decision is not on disk."""
        batch, later = self._writing, self._next
        assert batch
        self._writing, self._next, self._unwritten = None, Batch(), batch.changes
        self._free += batch.messages + later.messages
        self._has_just_failed = True
        return batch.schedules + later.schedules, batch.decisions + self._state.unsaved_decisions
