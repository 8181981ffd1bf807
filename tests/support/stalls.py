"""The times at which the host stalled, measured apart from the code under test.

Prefer a virtual clock, or waiting for a condition. Where a test must meet a real deadline, the
fixture `stalls` lets it excuse a miss that a measured stall explains, and no other:

    assert on_time or stalls.explain(deadline_s, allowed_s=1.0)
    stalls.retry(trial, allowed_s=1.0)

Times are seconds of the wall clock.
"""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest

SHARE = 0.5
"""A stall explains a miss if it took this share of the time allowed. The code had the rest."""

PATIENT_HEALTH = {"dead_after_s": 60, "restart_grace_s": 60, "max_clock_offset_s": 60}
"""The [health] of a daemon that takes no stall for a peer's death, or for a wrong clock."""


class HostStalls:
    """The probe is a process, so that code which blocks or holds the GIL cannot excuse itself."""

    def __init__(self, directory):
        probe = Path(__file__).with_name("stall_probe.py")
        self._probe = subprocess.Popen(
            [sys.executable, "-I", "-S", probe, directory],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        self.pid = self._probe.pid
        self._spans, self._bursts = [], []
        self._read_s = 0.0
        self._read()

    def lost_s(self, from_s, to_s, disk=True):
        """For how long, between two times, a processor or (with `disk`) a sync was held up."""
        if to_s > self._read_s:
            self._read()
        lost_s = 0.0
        for begin_s, end_s, of_disk in self._spans:
            if (disk or not of_disk) and (span_s := min(end_s, to_s) - max(begin_s, from_s)) > 0:
                lost_s += span_s
                from_s = end_s
        return lost_s

    def explain(self, deadline_s, allowed_s, disk=True):
        """Whether stalls explain that work, which had `allowed_s` until a deadline, missed it."""
        return self.lost_s(deadline_s - allowed_s, deadline_s, disk) >= SHARE * allowed_s

    def could_delay(self, from_s, to_s, allowed_s, disk=True):
        """Whether they explain a missed deadline at some moment between two times."""
        self._read()
        ends_s = [end_s for _, end_s, _ in self._spans if from_s < end_s < to_s]
        return any(self.explain(end_s, allowed_s, disk) for end_s in [*ends_s, to_s])

    def slowdown(self, from_s, to_s):
        """How many times longer computing took than it would have on an idle host."""
        self._read()
        bursts = [each for each in self._bursts if each[1] > from_s and each[0] < to_s]
        used_s = sum(used_s for _, _, used_s in bursts)
        return sum(end_s - begin_s for begin_s, end_s, _ in bursts) / used_s if used_s else 1.0

    def retry(self, trial, allowed_s, tries=5, since_s=0, disk=True):
        """Calls `trial`, whose tightest deadline is `allowed_s`, until its assertions hold.

        A failure that no stall explains is raised. If every try was stalled, the test is skipped.
        Stalls count from `since_s` before a try, for a trial that builds on earlier work.
        """
        for _ in range(tries):
            began_s = time.time() - since_s
            try:
                return trial()
            except AssertionError as error:
                if not self.could_delay(began_s, time.time(), allowed_s, disk):
                    raise
                print(f"the host stalled, so this is tried again: {error}")
        pytest.skip(f"the host stalled for {SHARE * allowed_s:g} s or more in all {tries} tries")

    def close(self):
        with self._probe:
            self._probe.kill()

    def _read(self):
        self._read_s = time.time()
        self._probe.stdin.write(b"\n")
        self._probe.stdin.flush()
        spans, bursts = json.loads(self._probe.stdout.readline())
        self._spans = sorted(self._spans + spans)
        self._bursts += bursts


def pause(pids, seconds):
    """With `stalls.pid` among them, this stands for a stall of the host; without, for a hang."""

    def send(number):
        for pid in pids:
            with suppress(ProcessLookupError):
                os.kill(pid, number)

    try:
        send(signal.SIGSTOP)
        time.sleep(seconds)
    finally:
        send(signal.SIGCONT)


@pytest.fixture
def stalls(tmp_path_factory):
    measured = HostStalls(tmp_path_factory.mktemp("stalls"))
    yield measured
    measured.close()
