"""Cancels the demands that have been suspended for the whole of their grace."""

from arqond.controller.admission.standing import is_waiting
from arqond.controller.state import State
from arqond.demands.record import Record
from arqond.model.demand import Status
from arqond.model.reason import Code
from arqond.model.time import duration_text


class Grace:
    """It lists the deadlines once an interval, so that a tick looks only at the nearest."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._deadlines: list[tuple[int, int]] = []
        """With their demands, the latest first."""
        self._listed_for: tuple[int, int] | None = None
        self._listed_us = 0

    def run_out(self, now_us: int) -> None:
        state, grace_us = self._state, self._state.settings.suspension_grace_us
        live, suspended = state.ledger.live, state.ledger.having[Status.SUSPENDED]
        # Whatever was suspended after the listing has a whole grace from then.
        is_recent = self._listed_us <= now_us < self._listed_us + grace_us
        if not is_recent or self._listed_for != (state.open_interval, grace_us):
            self._listed_for, self._listed_us = (state.open_interval, grace_us), now_us
            deadlines = ((self._ends_us(live[id]), id) for id in suspended)
            self._deadlines = sorted(deadlines, reverse=True)
        while self._deadlines and self._deadlines[-1][0] <= now_us:
            _, id = self._deadlines.pop()
            if id in suspended and self._ends_us(live[id]) <= now_us:
                self._cancel(live[id], now_us)

    def _ends_us(self, record: Record) -> int:
        """An outage costs a reservation nothing until its start."""
        idle_from_us = max(record.suspended_us, record.demand.start_us or 0)
        return idle_from_us + self._state.settings.suspension_grace_us

    def _cancel(self, record: Record, now_us: int) -> None:
        if record.reason and record.agreement and not is_waiting(self._state, record.agreement):
            grace = duration_text(self._state.settings.suspension_grace_us)
            reason = record.reason.leading_to(
                Code.GRACE_EXPIRED, f"it could not resume within the grace period of {grace}"
            )
            self._state.move(record, Status.CANCELLED, now_us, reason)
