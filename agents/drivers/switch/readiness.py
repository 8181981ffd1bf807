"""What the controller is told about each component."""

import logging
import threading
from collections.abc import Mapping

from agents.device.driver import Host

log = logging.getLogger("arqon.switch")


class Readiness:
    """Joins the faults of the switch, which pass, with those of the map, which do not."""

    def __init__(self, host: Host) -> None:
        self._host = host
        self._of_switch: Mapping[str, str] = {}
        self._of_map: dict[str, str] = {}
        self._told: dict[str, str] = {}
        self._lock = threading.Lock()

    def fault_of(self, component: str) -> str | None:
        with self._lock:
            return self._of_map.get(component) or self._of_switch.get(component)

    def set_switch_faults(self, faults: Mapping[str, str]) -> None:
        with self._lock:
            self._of_switch = faults
            self._tell()

    def add_map_fault(self, component: str, why: object) -> None:
        with self._lock:
            self._of_map.setdefault(component, f"{why} (mend the file, and restart the agent)")
            self._tell()

    def _tell(self) -> None:
        faults = {**self._of_switch, **self._of_map}
        # Until the agent has registered, it does not know which components are its own.
        for component in self._host.components or faults.keys() | self._told.keys():
            if (why := faults.get(component)) == self._told.get(component):
                continue
            if why is None:
                del self._told[component]
                log.info("%s: the switch works again", component)
                self._host.set_ready(component)
            else:
                self._told[component] = why
                log.error("%s is not ready: %s", component, why)
                self._host.set_not_ready(why, component)
