"""What admission asks of a policy."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from arqond.model.task import Booking, Task
from arqond.scheduler.plan import Plan


@dataclass(frozen=True)
class Bottleneck:
    """The component that stands most in a task's way."""

    component: str
    load: float
    """The share of its interval that is already reserved."""


class Planner(Protocol):
    """A working copy of the plan.

    A task holds its room in every interval, whichever ones it covers. Decisions depend only on
    the bookings and the candidates, so a planner that is rebuilt from the bookings decides alike.
    """

    @property
    def plan(self) -> Plan:
        """What is booked. After `admit`, it is up to date once `take_changes` has run."""

    def correct(self, corrections: Mapping[int, Booking | None]) -> None:
        """Make the copy match the controller's plan. None removes; an unknown id is ignored."""

    def admit(self, candidates: Sequence[Task]) -> Task | Bottleneck:
        """Book one of the alternatives for one id, in place of any task that has that id.

        On failure nothing changes.
        """

    def fits(self, candidates: Sequence[Task]) -> bool:
        """Book nothing. True means that `admit` would succeed; False may be a quick guess."""

    def take_changes(self) -> dict[int, Booking]:
        """The bookings that `admit` has made or moved since the last call."""
