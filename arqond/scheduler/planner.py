"""What admission asks of a policy."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from arqond.model.booking import Booking
from arqond.model.channels import Channel, component_of
from arqond.model.task import Task
from arqond.scheduler.calendar import Calendar


@dataclass(frozen=True)
class Bottleneck:
    """The channel that stands most in a task's way."""

    channel: Channel
    load: float
    """The share of an interval that, at most, is already reserved."""

    @property
    def component(self) -> str:
        return component_of(self.channel)


class Planner(Protocol):
    """A working copy of the calendar. It never moves a calibration.

    Decisions depend only on the bookings and the candidates, so a planner that is rebuilt from
    the bookings decides alike.
    """

    @property
    def calendar(self) -> Calendar:
        """What is booked. After `admit`, it is up to date once `take_changes` has run."""

    def correct(self, corrections: Mapping[int, Booking | None]) -> None:
        """Make the copy match the controller's. None removes; an unknown id is ignored."""

    def admit(self, candidates: Sequence[Task]) -> Task | None:
        """Book one of the alternatives for an id that has no booking, or else change nothing."""

    def fits(self, candidates: Sequence[Task]) -> bool:
        """Book nothing. True means that `admit` would succeed; False may be a quick guess."""

    def bottleneck(self, candidates: Sequence[Task]) -> Bottleneck:
        """Of alternatives that do not fit."""

    def in_the_way_of(self, calibration: Booking) -> set[int]:
        """The demands that must be lifted, and admitted again, for it to hold its room."""

    def take_changes(self) -> dict[int, Booking]:
        """The bookings that `admit` has made or moved since the last call."""
