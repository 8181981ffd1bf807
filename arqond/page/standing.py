"""How a demand stands, in the words that the page shows, counts and searches by."""

from typing import NamedTuple

from arqond.controller.view import Overview
from arqond.demands.archive import Term
from arqond.demands.record import Record
from arqond.model.demand import Status
from arqond.model.reason import Code
from arqond.page.demands import demand_view
from arqond.page.views import Json

STAGES = CURRENT, BOOKED, ENDED = "current", "booked", "ended"
TROUBLES = "suspended", "breached", "at risk", "low yield"
MARKS = *TROUBLES, "moved", "paused", "running"
"""Only a live demand has any."""


class Standing(NamedTuple):
    record: Record
    stage: str
    marks: tuple[str, ...] = ()
    next_us: int | None = None
    """When it starts or resumes, if it is waiting to."""

    @classmethod
    def of(cls, record: Record, overview: Overview) -> "Standing":
        if record.status.ended:
            return cls(record, ENDED)
        if not (agreement := record.agreement):
            return cls(record, CURRENT)
        task, reason, current = agreement.task, record.reason, overview.current_interval
        served = task.next_served(current) or current
        is_booked = (record.demand.start_us or 0) > overview.now_us
        is_suspended = record.status is Status.SUSPENDED
        # A revision begins with the open interval, and until then the one before it runs.
        is_idle = served > (overview.open_interval if current < task.first_interval else current)
        is_waiting = is_booked or is_idle or (agreement.revision == 1 and served > current)
        marks = {
            "suspended": is_suspended,
            "breached": record.runs_short,
            "at risk": record.is_at_risk,
            "low yield": reason and Code.LOW_YIELD in (reason.code, reason.cause),
            "moved": any(each.path != task.path for each in record.accounts),
            "paused": is_idle and not (is_booked or is_suspended),
            "running": not (is_idle or is_booked or is_suspended),
        }
        return cls(
            record,
            BOOKED if is_booked else CURRENT,
            tuple(filter(marks.get, MARKS)),
            served * overview.settings.interval_us if is_waiting and not is_suspended else None,
        )

    @property
    def words(self) -> set[str]:
        return {self.stage, self.record.status, *self.marks}

    @property
    def urgency(self) -> tuple[bool, int, int]:
        """Trouble sorts first, and bookings by their start. Otherwise rows stay where they are."""
        is_well = not self.marks or self.marks[0] not in TROUBLES
        return is_well, (self.stage == BOOKED and self.next_us) or 0, self.record.id

    def fits(self, term: Term) -> bool:
        return (
            self.record.id == term.id
            or bool(term.statuses and not term.statuses.isdisjoint(self.words))
            or bool(term.names and not term.names.isdisjoint(self.record.names))
        )

    def view(self, interval_us: int) -> Json:
        standing = {"stage": self.stage, "marks": self.marks, "next_us": self.next_us}
        return demand_view(self.record, interval_us) | standing
