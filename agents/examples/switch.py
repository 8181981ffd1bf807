"""A worked driver: an optical switch for each EGI, which acts the moment that it is told to."""

import logging
from collections import deque
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from agents import Attempt, ComponentSchedule, Driver, Host

log = logging.getLogger("arqon.switch")


class Setting(NamedTuple):
    start_us: int
    end_us: int
    ports: tuple[int, ...]
    """None are joined during a calibration."""


class MockSwitch:
    """Stands for a switch, and notes its settings. A lab puts its device's library here."""

    def __init__(self, name: str, journal: Path | None) -> None:
        self.joined: tuple[int, ...] = ()
        self.settings: deque[Setting] = deque(maxlen=1000)
        self._name = name
        self._journal = journal

    def connect(self, setting: Setting) -> None:
        if self.joined:
            raise RuntimeError(f"{self._name} is booked twice at {setting.start_us}")
        self.joined = setting.ports
        self.settings.append(setting)
        if self._journal is not None:
            with self._journal.open("a") as file:
                print(self._name, setting.start_us, setting.end_us, *setting.ports, file=file)

    def disconnect(self) -> None:
        self.joined = ()

    def identify(self) -> str:
        return self._name


class SwitchDriver(Driver):
    """It needs no lock: one EGI's `begin`, `end` and `calibrate` never run at the same time."""

    def __init__(
        self,
        ports: Mapping[str, Mapping[str, int]],
        lead_s: float = 0.05,
        journal: str | None = None,
    ) -> None:
        """`ports` gives, for each component, the port that each neighbour's fibre is in.

        `lead_s` matters only to a subclass that adds `prepare`.
        """
        self.lead_us = round(lead_s * 1e6)
        self.switches: dict[str, MockSwitch] = {}
        self._ports = ports
        self._journal = None if journal is None else Path(journal)

    def open(self, host: Host) -> None:
        self.switches = {name: MockSwitch(name, self._journal) for name in self._ports}

    def load(self, schedule: ComponentSchedule) -> None:
        # Raising now, an interval ahead, lets the controller tell the end nodes in time.
        wired = self._ports[schedule.component]
        for task in schedule.tasks:
            if task.calibration is None and (unwired := set(task.neighbours) - set(wired)):
                raise LookupError(f"{schedule.component} has no port for {sorted(unwired)}")
        log.info(
            "%s: %d attempts in interval %d", schedule.component, len(schedule), schedule.interval
        )

    def begin(self, attempt: Attempt) -> None:
        # Not in `prepare`, which comes while the attempt before this one still needs its ports.
        wired = self._ports[attempt.component]
        ports = tuple(wired[name] for name in attempt.task.neighbours)
        self.switches[attempt.component].connect(Setting(attempt.start_us, attempt.end_us, ports))

    def end(self, attempt: Attempt) -> None:
        self.switches[attempt.component].disconnect()

    def calibrate(self, slot: Attempt) -> None:
        self.switches[slot.component].connect(Setting(slot.start_us, slot.end_us, ()))

    def check_device(self, component: str) -> None:
        # A real switch that is dead would make this raise.
        self.switches[component].identify()
