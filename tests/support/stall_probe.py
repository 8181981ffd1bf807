"""The process behind `stalls.py`. It answers each line of input with the stalls since the last."""

import json
import os
import sys
import threading
import time
from collections import deque
from functools import partial

MOST_PROCESSORS = 16

finished = deque()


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
    for _ in sys.stdin:
        # A stall that is still going on counts too. Spans may overlap.
        spans = [span for probe in probes for span in probe.overrun()]
        spans += [finished.popleft() for _ in range(len(finished))]
        print(json.dumps(spans), flush=True)


if __name__ == "__main__":
    main(sys.argv[1])
