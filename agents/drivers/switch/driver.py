"""The driver: it looks each attempt up in the map, and leaves the switch to the keeper."""

from agents.device.driver import Driver, Host
from agents.drivers.switch.instrument import Instrument, SwitchError
from agents.drivers.switch.keeper import Keeper
from agents.drivers.switch.options import read_options
from agents.drivers.switch.ports import NotWired
from agents.drivers.switch.readiness import Readiness
from agents.timetable import Attempt
from arqond.model.features import CHANNELS
from arqond.model.schedule import ComponentSchedule


class OpticalSwitch(Driver):
    """Joins each attempt's ports at its start. docs/switch.md describes the options."""

    def __init__(self, **options: object) -> None:
        self._options = read_options(options)
        self._instrument = Instrument(self._options)
        if any(wiring.channels > 1 for wiring in self._options.ports.values()):
            self.features = (CHANNELS,)

    def open(self, host: Host) -> None:
        """A switch that is off is no error here, since it may be turned on later."""
        self._readiness = Readiness(host)
        self._keeper = Keeper(
            self._options, self._instrument, host, self._readiness.set_switch_faults
        )
        self._keeper.start()

    def load(self, schedule: ComponentSchedule) -> None:
        """Finds a gap in the map before the attempt comes.

        Raising would lose the schedule's other attempts, and be forgotten at the next empty one.
        """
        try:
            self._options.wiring_of(schedule.component)
            for task in schedule.tasks:
                if task.calibration is None:
                    self._options.connections(schedule.component, task)
        except NotWired as gap:
            self._readiness.add_map_fault(schedule.component, gap)

    def begin(self, attempt: Attempt) -> None:
        try:
            self._keeper.begin(attempt, self._options.connections(attempt.component, attempt.task))
        except NotWired as gap:
            self._readiness.add_map_fault(attempt.component, gap)
            raise

    def end(self, attempt: Attempt) -> None:
        """The ports stay joined, so that another attempt of the same pair needs no switching."""
        self._keeper.end(attempt)

    def calibrate(self, slot: Attempt) -> None:
        if slot.component in self._options.ports:
            self._keeper.lend(slot.component, slot.end_us)

    def check_device(self, component: str) -> None:
        if fault := self._readiness.fault_of(component):
            raise SwitchError(fault)

    def close(self) -> None:
        self._keeper.stop()
