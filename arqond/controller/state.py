"""The state of the four applications, and the one way in which a demand changes."""

from collections.abc import Iterable, Mapping
from itertools import count

from arqond.controller.events import DemandChanged, Event
from arqond.controller.saved import Changes, Progress, Saved
from arqond.controller.upkeep import Upkeep
from arqond.controller.usage import UsageBook, day_at
from arqond.demands.archive import Archive
from arqond.demands.ledger import Ledger
from arqond.demands.record import Record
from arqond.distribution.manager import ScheduleManager
from arqond.model.booking import Booking
from arqond.model.demand import Status
from arqond.model.features import CHANNELS
from arqond.model.jobs import AdmissionJob, ScheduleJob, ScheduleResult
from arqond.model.network import Network
from arqond.model.reason import Reason
from arqond.model.settings import DECIDE_AT, Settings
from arqond.model.task import Agreement
from arqond.model.usage import Usage
from arqond.network.manager import NetworkManager
from arqond.scheduler.calendar import Calendar


class State:
    def __init__(
        self, settings: Settings, network: Network, saved: Saved, archive: Archive | None
    ) -> None:
        self.settings = settings
        self.network_manager = NetworkManager(network, saved.registry)
        self.ledger = Ledger(saved.records, saved.progress.last_id, archive)
        self.upkeep = Upkeep(self.network, self.network_manager.maintenance, settings)
        self.usage = UsageBook(saved.usage)
        self.calendar = Calendar()
        self.calendar.update({booking.task.id: booking for booking in saved.bookings})
        self.stale_bookings: set[int] = set()
        """The tasks on which the admission worker's copy of the calendar is wrong."""
        self.schedules = ScheduleManager(self.ledger.live)
        self.closed = saved.progress.closed
        """The last closed interval. It never goes back, whatever the clock does."""
        self.sealed = saved.progress.sealed
        """No interval up to this one may close again."""
        self.audited = saved.progress.audited
        self.doubtful: set[int] = set()
        """The demands whose agreement the network did not bear out when it was last looked at."""
        self.troubled_us: dict[str, int] = {}
        """By component, the latest time at which it may not have run its schedule."""
        self.times_freed = 0
        """It rises whenever room may have come free."""
        self.tickets = count(1)
        """For requests that wait for admission."""
        self.events: list[Event] = []
        self.jobs: list[AdmissionJob | ScheduleJob] = []
        self.storage_ok = True
        self.must_sync = True
        """Something has changed that no one may hear of before it is on disk."""
        self.registry_unsaved = False
        self.unsaved_decisions: list[int] = []
        self.unsaved_schedules: dict[int, ScheduleResult | None] = {}
        self._unsaved_bookings: dict[int, Booking | None] = {}

    @property
    def network(self) -> Network:
        return self.network_manager.network

    @property
    def audited(self) -> int:
        """The last interval that has begun."""
        return self.calendar.since - 1

    @audited.setter
    def audited(self, interval: int) -> None:
        self.calendar.since = interval + 1

    @property
    def open_interval(self) -> int:
        return self.closed + 1

    def channels_in_use(self, components: Iterable[str]) -> dict[str, int]:
        """How many, for those that have more than one.

        Channels that a reload adds come into use once the component's calibrations hold them.
        """
        declared, lacks = self.network.channels, self.network_manager.lacks
        counts = {
            name: declared[name]
            for name in (components if declared else ())
            if name in declared and not lacks(name, CHANNELS)
        }
        for task in (each.task for each in self.calendar.calibrations.values()) if counts else ():
            for place, name in enumerate(task.path):
                if name in counts:
                    counts[name] = min(
                        counts[name], len(task.channels[place]) if task.channels else 1
                    )
        return {name: count for name, count in counts.items() if count > 1}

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
        revised = record.revised(agreement, self.open_interval, reason) if agreement else record
        moved = revised.moved(status, now_us, reason)
        self.ledger.put(moved)
        if status.ended:
            self.unbook(record.id)
            self.schedules.note_ending(record.id)
            self.doubtful.discard(record.id)
        self.must_sync = True
        self.events.append(event := DemandChanged(moved, record.status))
        if event.is_decision:
            self.unsaved_decisions.append(record.id)
            self.count_usage(moved, now_us, Usage(demands=1))
        return moved

    def count_usage(self, record: Record, at_us: int, usage: Usage) -> None:
        if record.agreement and self.settings.keep_usage_days:
            self.usage.count(day_at(at_us), self.network, record.agreement.task.path, usage)

    def book(self, bookings: Mapping[int, Booking | None]) -> None:
        self.times_freed += any(
            self.calendar.task(id) not in (None, booking and booking.task)
            for id, booking in bookings.items()
        )
        self.calendar.update(bookings)
        self._unsaved_bookings.update(bookings)

    def unbook(self, task_id: int) -> None:
        if task_id in self.calendar.bookings:
            self.book({task_id: None})
            self.stale_bookings.add(task_id)

    def was_troubled(self, component: str, until_us: int) -> None:
        self.troubled_us[component] = max(self.troubled_us.get(component, until_us), until_us)

    def registry_changed(self) -> None:
        self.registry_unsaved = self.must_sync = True

    def renew_upkeep(self) -> None:
        self.upkeep = Upkeep(self.network, self.network_manager.maintenance, self.settings)
        self.registry_changed()
        # Maintenance or a limit that has gone leaves room too.
        self.times_freed += 1

    def take_changes(self) -> Changes:
        progress = Progress(
            self.settings.interval_us,
            self.ledger.last_id,
            self.closed,
            self.audited,
            {k: tuple(sorted(each.waiting)) for k, each in self.schedules.published.items()},
            self.settings.policy,
            self.sealed,
        )
        registry = self.network_manager.registry() if self.registry_unsaved else None
        bookings, self._unsaved_bookings = self._unsaved_bookings, {}
        schedules, self.unsaved_schedules = self.unsaved_schedules, {}
        self.must_sync = self.registry_unsaved = False
        records, usage = self.ledger.take_unsaved(), self.usage.take_unsaved()
        return Changes(progress, records, bookings, registry, schedules, usage)
