"""The process behind `stalls.py`. It answers each line of input with what it saw since the last."""

import hashlib
import json
import os
import sys
import threading
import time
from collections import deque
from functools import partial

MOST_PROCESSORS = 16

finished = deque()
bursts = deque()


class Probe(threading.Thread):
    """Sleeps and then does `work`, again and again. Overrunning by `usual_s` is no stall."""

    def __init__(self, work, sleep_s, usual_s, of_disk):
        super().__init__(daemon=True)
        self._work, self._sleep_s, self._usual_s, self._of_disk = work, sleep_s, usual_s, of_disk
        self._due_s = time.time() + sleep_s
        self.start()

    def run(self):
        while True:
            time.sleep(self._sleep_s)
            self._work()
            finished.extend(self.overrun())
            self._due_s = time.time() + self._sleep_s

    def overrun(self):
        due_s, now_s = self._due_s, time.time()
        return [(due_s, now_s, self._of_disk)] if now_s > due_s + self._usual_s else []


def sync(file):
    os.pwrite(file, b".", 0)
    os.fsync(file)


def compute():
    """Some 20 ms of work twice a second, without the GIL."""
    # A busy host still wakes a sleeper promptly, so only computing shows how busy it is.
    while True:
        began_s, used_s = time.time(), time.thread_time()
        hashlib.pbkdf2_hmac("sha256", b"", b"", 40_000)
        bursts.append((began_s, time.time(), time.thread_time() - used_s))
        time.sleep(0.5)


def main(directory):
    # A virtual machine's processors stall one by one, so each gets a probe that stays on it.
    if hasattr(os, "sched_getaffinity"):
        processors = sorted(os.sched_getaffinity(0))[:MOST_PROCESSORS]
        pins = [partial(os.sched_setaffinity, 0, {each}) for each in processors]
    else:
        pins = [lambda: None]
    probes = [Probe(pin, 0.01, 0.01, of_disk=False) for pin in pins]
    file = os.open(f"{directory}/probe", os.O_WRONLY | os.O_CREAT)
    probes.append(Probe(partial(sync, file), 0.1, 0.1, of_disk=True))
    threading.Thread(target=compute, daemon=True).start()
    for _ in sys.stdin:
        # A stall that is still going on counts too. Spans may overlap.
        spans = [span for probe in probes for span in probe.overrun()]
        spans += [finished.popleft() for _ in range(len(finished))]
        print(json.dumps([spans, [bursts.popleft() for _ in range(len(bursts))]]), flush=True)


if __name__ == "__main__":
    main(sys.argv[1])
