"""The state of the four applications, and the one way in which a demand changes."""

from dataclasses import replace

from arqond.controller.events import DemandChanged, Event
from arqond.controller.saved import Saved
from arqond.demands.ledger import Ledger
from arqond.demands.record import Record
from arqond.distribution.manager import ScheduleManager
from arqond.model.demand import Status
from arqond.model.network import Network
from arqond.model.reason import Reason
from arqond.model.settings import Settings
from arqond.model.task import Agreement
from arqond.network.manager import NetworkManager
from arqond.scheduler.plan import Plan

DECIDE_AT = 0.75
"""With admission by interval, the buffer is decided this far in, in time for the next close."""


class State:
    def __init__(self, settings: Settings, network: Network, saved: Saved) -> None:
        self.settings = settings
        self.network_manager = NetworkManager(network, saved.registry)
        self.ledger = Ledger(saved.records, saved.progress.last_id)
        self.plan = Plan(saved.bookings)
        self.schedules = ScheduleManager()
        self.closed = saved.progress.closed
        """The last closed interval. It never goes back, whatever the clock does."""
        self.awaiting_room: set[str] = set()
        """The calibrations that only demands keep out of the plan."""
        self.events: list[Event] = []
        self.must_save = False
        """Something has changed that no one may hear of before it is on disk."""
        self.registry_unsaved = False

    @property
    def network(self) -> Network:
        return self.network_manager.network

    @property
    def open_interval(self) -> int:
        return self.closed + 1

    def interval_at(self, now_us: int) -> int:
        return now_us // self.settings.interval_us

    def decision_due_us(self, now_us: int) -> int:
        """With admission by interval, when the current interval's buffer is decided."""
        interval_us = self.settings.interval_us
        return now_us - now_us % interval_us + int(DECIDE_AT * interval_us)

    def move(
        self,
        record: Record,
        status: Status,
        now_us: int,
        reason: Reason | None = None,
        agreement: Agreement | None = None,
    ) -> Record:
        revised = replace(record, agreement=agreement) if agreement else record
        moved = revised.moved(status, now_us, reason)
        self.ledger.put(moved)
        if status.ended:
            self.plan.remove(record.id)
        self.must_save = True
        self.events.append(DemandChanged(moved, record.status))
        return moved

    def registry_changed(self) -> None:
        self.registry_unsaved = self.must_save = True
