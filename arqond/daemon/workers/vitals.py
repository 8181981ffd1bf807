"""Tells a process that is stopped or hung from one that is only slow, by what the kernel shows.

Nothing here reads a clock. Patience is counted in looks, which a stalled daemon does not take, and
in the process's own processor time, which a starved process does not get. So to attach a debugger
to a worker, pause the daemon first.
"""

import math
import os

LOOK_S = 0.02
"""The least time between two looks."""
ASLEEP_S = 0.5
"""A worker computes, and has nothing to wait for but the daemon."""

_STOPPED_S = 0.05
_ON_DISK_S = 60
_TICKS_A_SECOND = os.sysconf("SC_CLK_TCK")


class Vitals:
    def __init__(self, pid: int) -> None:
        # Held open, so that a look needs no descriptor, and never sees a later owner of the pid.
        self._stat = os.fdopen(os.open(f"/proc/{pid}/stat", os.O_RDONLY), "rb", buffering=0)
        self._seen = ("R", 0.0)
        self._still_s = self.waited_s = 0.0
        # Until its first answer it may be compiling, or waiting for a tool that it has started.
        self._most_cpu_s, self._most_asleep_s = math.inf, float(_ON_DISK_S)

    def allow(self, cpu_s: float) -> None:
        """For the next answer."""
        self._most_cpu_s, self._most_asleep_s = self._read()[1] + cpu_s, ASLEEP_S
        self.answered()

    def answered(self) -> None:
        self._still_s = self.waited_s = 0

    def look(self) -> str | None:
        """Why it is of no more use, if so. The next move must be the process's own."""
        state, cpu_s = seen = self._read()
        self._still_s = (self._still_s if seen == self._seen else 0) + LOOK_S
        self._seen = seen
        self.waited_s += LOOK_S
        match state:
            case "Z" | "X":
                return "it died"
            case "T" if self._still_s > _STOPPED_S:
                return "it was stopped"
            case "D" if self._still_s > _ON_DISK_S:
                return "it hung"
            case "S" | "t" if self._still_s > self._most_asleep_s:
                return "it hung"
        return "it overran" if cpu_s > self._most_cpu_s else None

    def close(self) -> None:
        self._stat.close()

    def _read(self) -> tuple[str, float]:
        try:
            fields = os.pread(self._stat.fileno(), 1024, 0).rpartition(b") ")[2].split()
        except ProcessLookupError:
            return "X", 0
        return fields[0].decode(), (int(fields[11]) + int(fields[12])) / _TICKS_A_SECOND
