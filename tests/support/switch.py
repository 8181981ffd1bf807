"""A mock switch on a socket or a pseudo-terminal, and attempts to give its driver."""

import os
import select
import threading
from contextlib import contextmanager
from itertools import count

from agents import Attempt
from agents.units import wall_clock_us
from arqond.model.schedule import TaskEntry
from hardware_stubs.switch.device import MockSwitch, Upset
from hardware_stubs.switch.dialects import Make, dialect_of
from hardware_stubs.switch.server import SwitchServer, address_of

_starts_us = count(1000, 1000)


class Bench(MockSwitch):
    """It also keeps its log, and every line that it was sent."""

    def __init__(self, make="polatis", switching_us=5000):
        self.log, self.heard = [], []
        super().__init__(dialect_of(Make(make), 16), switching_us, self.log.append)

    def hear(self, line):
        self.heard.append(line)
        return super().hear(line)

    @property
    def lit(self):
        self.tick()
        return set(self.log[-1].joined) if self.log else set()

    @property
    def commands(self):
        return [line for line in self.heard if not line.endswith("?")]


@contextmanager
def on_socket(switch, port=0):
    with SwitchServer(switch, port) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield address_of(server.port)
        finally:
            switch.upset(Upset.MEND)
            server.shutdown()


@contextmanager
def on_pty(switch):
    """Like a cable, it keeps carrying replies while the driver closes and opens its end."""
    near, far = os.openpty()
    stop, stopper = os.pipe()
    switch.terminal = far

    def read():
        return b"" if stop in select.select([near, stop], [], [])[0] else os.read(near, 4096)

    thread = threading.Thread(target=switch.serve, args=[read, lambda data: os.write(near, data)])
    thread.start()
    try:
        yield f"ASRL{os.ttyname(far)}::INSTR"
    finally:
        switch.upset(Upset.MEND)
        os.write(stopper, b".")
        thread.join()
        for each in (near, far, stop, stopper):
            os.close(each)


def task_between(first, second, component="egi", channel=0, setup_us=0):
    path = (first, component, second)
    return TaskEntry(1, 0, path, (first, second), setup_us, 0, 1, 1, 0.9, channel=channel)


def attempt(first, second, component="egi", channel=0, beside=None):
    """It comes after all that were made before it, or else at the same time as `beside`."""
    start_us = beside.start_us if beside else next(_starts_us)
    task = task_between(first, second, component, channel)
    return Attempt(component, 0, start_us, start_us, start_us + 1000, False, task)


def calibration(component, seconds):
    task = TaskEntry(None, 0, (component,), (), 0, 0, 0, 0, 0.0, calibration="relock")
    now_us = wall_clock_us()
    return Attempt(component, 0, 0, now_us, now_us + seconds * 10**6, False, task)
