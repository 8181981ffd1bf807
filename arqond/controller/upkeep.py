"""The time that the network takes for itself: calibration and maintenance."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

from arqond.model.booking import Booking
from arqond.model.maintenance import Maintenance
from arqond.model.network import Network
from arqond.model.repeats import Outage
from arqond.model.settings import Settings
from arqond.scheduler.calibrations import Slot, names_by_id, task_ids, timetable


class Planned(NamedTuple):
    name: str
    outage: Outage
    components: tuple[str, ...]
    """With EGIs for hubs, and without any that the network has lost."""
    in_file: bool


class Upkeep:
    """It never changes: a new one is made with each change of the network or of maintenance."""

    def __init__(
        self, network: Network, added: Mapping[str, Maintenance], settings: Settings
    ) -> None:
        self._network = network
        self.slots = timetable(network.calibrations, settings.interval_us)
        self.calibration_ids = task_ids(network.calibrations)
        self.calibration_names = names_by_id(network.calibrations)
        self.maintenance = [
            Planned(
                name,
                Outage(each, settings.interval_us, settings.zero_us),
                tuple(
                    component for named in each.components for component in network.named_by(named)
                ),
                table is network.maintenance,
            )
            for table in (network.maintenance, added)
            for name, each in table.items()
        ]
        self._outages: defaultdict[str, list[Outage]] = defaultdict(list)
        for each in self.maintenance:
            for component in each.components:
                self._outages[component].append(each.outage)

    def calibration(self, name: str, first_interval: int) -> Booking | None:
        """As the network file wants it. None if it is gone, or can never run."""
        if not isinstance(slot := self.slots.get(name), Slot):
            return None
        components = self._network.calibrations[name].components
        booking = slot.booking(self.calibration_ids[name], components, first_interval)
        if (counts := self._network.channels).keys().isdisjoint(components):
            return booking
        channels = tuple(tuple(range(counts.get(each, 1))) for each in components)
        return replace(booking, task=replace(booking.task, channels=channels))

    def outages_on(self, components: Iterable[str]) -> dict[str, tuple[Outage, ...]]:
        if not self._outages:
            return {}
        return {name: tuple(self._outages[name]) for name in components if name in self._outages}

    def in_maintenance(self, first: int, last: int) -> dict[str, str]:
        """The components that are at any time in these intervals, with the maintenance's name."""
        return {
            component: each.name
            for each in self.maintenance
            if each.outage.spans(first, last)
            for component in each.components
        }
