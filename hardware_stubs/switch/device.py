"""A whole switch, with the ways in which it can go wrong."""

import threading
import time
from collections.abc import Callable
from enum import StrEnum

from agents.units import wall_clock_us
from arqond.model.time import to_seconds
from hardware_stubs.switch.dialects import Dialect
from hardware_stubs.switch.optics import Entry, Optics

MAX_LINE_BYTES = 65_536
UPSET = "mock:"
"""A line that begins so is for the mock itself, and is heard even while the switch hangs."""


class Upset(StrEnum):
    REFUSE = "refuse"
    """It answers questions, but moves no mirror."""
    HANG = "hang"
    """It does nothing until it is mended, and then catches up with all that it was sent."""
    DROP = "drop"
    """It closes every line as soon as something comes."""
    RESET = "reset"
    """It loses all its connections once, as in a power cut."""
    MEND = "mend"


class MockSwitch:
    """Any number of lines may be served at once, each on a thread of its own."""

    def __init__(
        self, dialect: Dialect, switching_us: int, record: Callable[[Entry], object]
    ) -> None:
        self._dialect = dialect
        self._optics = Optics(switching_us, record)
        self._state = Upset.MEND
        self._turn = threading.Condition()

    def upset(self, how: Upset) -> None:
        with self._turn:
            if how is Upset.RESET:
                self._optics.part(self._optics.ordered, wall_clock_us())
            else:
                self._state = how
                self._turn.notify_all()

    def tick(self) -> None:
        """Brings the log up to date."""
        with self._turn:
            self._optics.advance(wall_clock_us())

    def serve(self, read: Callable[[], bytes], write: Callable[[bytes], object]) -> None:
        """Returns when the line is to be closed."""
        rest = b""
        while len(rest) < MAX_LINE_BYTES and (data := read()):
            *lines, rest = (rest + data).split(self._dialect.line_end)
            for line in (each.decode("ascii", "replace").strip() for each in lines):
                if line in [UPSET + how for how in Upset]:
                    self.upset(Upset(line.removeprefix(UPSET)))
                    write(f"{line}\n".encode())
                elif self._state is Upset.DROP:
                    return
                elif reply := self.hear(line):
                    write(reply.encode())

    def hear(self, line: str) -> str | None:
        with self._turn:
            self._turn.wait_for(lambda: self._state is not Upset.HANG)
            if self._state is not Upset.REFUSE:
                self._dialect.obey(line, self._optics, wall_clock_us())
            reply = self._dialect.answer(line, self._optics)
        if reply is None:
            return None
        while (early_us := reply.not_before_us - wall_clock_us()) > 0:
            time.sleep(to_seconds(early_us))
        self.tick()
        return reply.text
