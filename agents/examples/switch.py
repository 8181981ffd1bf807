"""A worked driver: an optical switch for each EGI, set from the schedule alone."""

import logging
from collections import deque
from collections.abc import Mapping
from pathlib import Path
from threading import Lock
from typing import NamedTuple

from agents import Attempt, ComponentSchedule, Driver, Host

log = logging.getLogger("arqon.switch")


class Setting(NamedTuple):
    start_us: int
    end_us: int
    ports: tuple[int, ...]
    """None are joined during a calibration."""


class MockSwitch:
    """Stands for a switch with a timed queue of settings. A lab puts its device's library here."""

    def __init__(self, name: str, journal: Path | None) -> None:
        self.settings: deque[Setting] = deque(maxlen=1000)
        self._name = name
        self._journal = journal

    def queue(self, setting: Setting) -> None:
        for other in self.settings:
            if other.start_us < setting.end_us and setting.start_us < other.end_us:
                raise RuntimeError(f"{self._name} is booked twice at {setting.start_us}")
        self.settings.append(setting)
        if self._journal is not None:
            with self._journal.open("a") as file:
                print(self._name, setting.start_us, setting.end_us, *setting.ports, file=file)


class SwitchDriver(Driver):
    def __init__(
        self,
        ports: Mapping[str, Mapping[str, int]],
        lead_s: float = 0.05,
        journal: str | None = None,
    ) -> None:
        """`ports` gives, for each component, the port that each neighbour's fibre is in."""
        self.lead_us = round(lead_s * 1e6)
        self.switches: dict[str, MockSwitch] = {}
        self._ports = ports
        self._journal = None if journal is None else Path(journal)
        # `prepare` and `calibrate` come on different threads.
        self._lock = Lock()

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

    def prepare(self, attempt: Attempt) -> None:
        wired = self._ports[attempt.component]
        self._queue(attempt, tuple(wired[name] for name in attempt.task.neighbours))

    def calibrate(self, slot: Attempt) -> None:
        self._queue(slot, ())

    def _queue(self, slot: Attempt, ports: tuple[int, ...]) -> None:
        with self._lock:
            self.switches[slot.component].queue(Setting(slot.start_us, slot.end_us, ports))
