"""What an operator does about maintenance."""

from arqond.controller.admission.maintenance import NewMaintenance
from arqond.controller.admission.queue import AdmissionQueue
from arqond.controller.state import State
from arqond.model.maintenance import Maintenance
from arqond.model.reason import Code, Refusal
from arqond.model.time import utc_text
from arqond.network.routing import components_named
from arqond.wording import hint, quoted


class MaintenanceDesk:
    def __init__(self, state: State, queue: AdmissionQueue) -> None:
        self._state = state
        self._queue = queue

    def add(self, name: str, maintenance: Maintenance, now_us: int, preview: bool = False) -> int:
        """Returns the ticket that the answer will bear."""
        network, date_us = self._state.network, self._state.settings.zero_us + now_us
        for each in maintenance.components:
            components_named(network, each)
        if not (name.isprintable() and name == name.strip()):
            message = (
                f"{quoted(name)} is no name: use printable characters, with no space at an end"
            )
            raise Refusal(Code.BAD_MAINTENANCE, message)
        if not maintenance.components:
            raise Refusal(Code.BAD_MAINTENANCE, "maintenance needs at least one component")
        try:
            maintenance.check()
        except ValueError as error:
            raise Refusal(Code.BAD_MAINTENANCE, str(error)) from None
        if maintenance.next_start_us(date_us) is None:
            when = "is over" if maintenance.start_us < date_us else "is more than ten years ahead"
            message = f"the maintenance from {utc_text(maintenance.start_us)} {when}"
            raise Refusal(Code.BAD_MAINTENANCE, message)
        ticket = next(self._state.tickets)
        self._queue.enqueue_urgent(NewMaintenance(ticket, name, maintenance, preview))
        return ticket

    def remove(self, name: str) -> None:
        """Agreements that step around it keep their pauses, and may get bonus attempts in them."""
        state, added = self._state, self._state.network_manager.maintenance
        if name not in added:
            message = f"no maintenance is named {quoted(name)}{hint(name, added)}"
            if name in state.network.maintenance:
                message = f"{quoted(name)} is in the network file; remove it there, and reload"
            raise Refusal(Code.UNKNOWN_MAINTENANCE, message)
        del added[name]
        state.renew_upkeep()
