"""A small emulated lab in which one end node is left to a notebook or a script."""

import time
import weakref
from contextlib import suppress
from typing import Self

from agents import Attempt, Unreachable, blocking
from hardware_stubs.config import StubError
from hardware_stubs.demo.processes import Processes
from hardware_stubs.demo.testbed import Setup, Testbed
from hardware_stubs.network_file import traits_of
from hardware_stubs.plane.client import PATIENCE_S, PlaneClient

OWN, PARTNER = "alice", "bob"
START_S = 600
"""The controller's first start compiles its scheduler."""
_POLL_S = 0.01
_NETWORK = f"""
[egi.station]
hub = "hub"
rate_hz = 100
fidelity = 0.95
setup_s = 0.005

[end_node.{OWN}]
egis = ["station"]

[end_node.{PARTNER}]
egis = ["station"]
discoverable = true
"""


class PracticeLab:
    """A controller, a heralding station and the end node bob, as processes on this machine.

    The caller is alice: it connects to `endpoint` with `key`, and runs attempts with `entangle`.
    """

    def __init__(self) -> None:
        self._processes = processes = Processes()
        self._stop = weakref.finalize(self, processes.close)
        (network_file := processes.directory / "lab.toml").write_text(_NETWORK)
        testbed = Testbed(processes, network_file)
        testbed.start(Setup(interval_s=1, traffic=None, by_hand=(OWN,)))
        self.endpoint, self.key = testbed.endpoint, testbed.key_of(OWN)
        self.page = f"http://{testbed.http}/"
        self._traits = traits_of(testbed.network, OWN)
        self._plane = PlaneClient(testbed.plane, [OWN])
        self._wait_until_up()

    def entangle(self, attempt: Attempt) -> int:
        """Arms alice's emulated hardware, waits for the attempt's end, and gives its packets."""
        self._plane.arm(OWN, self._traits, [attempt])
        packets, through_us = 0, 0
        while through_us < attempt.end_us:
            if time.time() > attempt.end_us / 1e6 + PATIENCE_S:
                self._processes.check()
                return 0
            self._plane.ask_for_outcomes()
            time.sleep(_POLL_S)
            for news in self._plane.poll():
                through_us = news.through_us
                packets += sum(o.packets for o in news.outcomes if o.end_us == attempt.end_us)
        return packets

    def close(self) -> None:
        self._plane.close()
        self._stop()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<practice lab at {self.endpoint}, with its page at {self.page}>"

    def _wait_until_up(self) -> None:
        until_s = time.monotonic() + START_S
        while time.monotonic() < until_s:
            self._processes.check()
            with suppress(Unreachable), self._connect() as node:
                if node.discover() and node.capabilities(PARTNER).routes:
                    return
            time.sleep(10 * _POLL_S)
        raise StubError(f"the practice lab did not come up in {START_S} s")

    def _connect(self) -> blocking.EndNode:
        return blocking.connect(self.endpoint, key=self.key, beside=True, connect_timeout_s=2)
