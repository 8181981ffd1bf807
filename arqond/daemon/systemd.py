"""The notify protocol of systemd. Outside a unit it does nothing."""

import os
import socket
from contextlib import suppress

from arqond.model.time import to_seconds

STATUS_EVERY_S = 5.0


class Notifier:
    def __init__(self) -> None:
        # Taken out of the environment, since they are not for the workers.
        address = os.environ.pop("NOTIFY_SOCKET", "")
        watchdog_us = os.environ.pop("WATCHDOG_USEC", "")
        self._address = f"\0{address[1:]}" if address.startswith("@") else address
        self.period_s = STATUS_EVERY_S
        if watchdog_us.isdecimal() and int(watchdog_us):
            self.period_s = min(self.period_s, to_seconds(int(watchdog_us)) / 4)

    def notify(self, *assignments: str) -> None:
        if not self._address:
            return
        # A manager that is not listening, or a lack of descriptors, must not hold up a schedule.
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
            manager.sendto("\n".join(assignments).encode(), socket.MSG_DONTWAIT, self._address)
