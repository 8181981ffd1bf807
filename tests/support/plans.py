"""A check of rules 1 to 3 that shares no code with the planners or the verifier."""

from collections import defaultdict

import numpy as np


def check_plan(bookings, interval_us):
    held = defaultdict(list)
    for booking in bookings:
        task, starts = booking.task, booking.starts_us
        assert len(starts) == task.allocation and starts[0] >= 0
        gaps = np.diff(starts, append=interval_us)
        assert gaps.min() >= task.attempt_us + task.minsep_us, task
        for component in set(task.path):
            held[component].append(np.stack((starts, starts + task.attempt_us)))
    for component, parts in held.items():
        starts, ends = np.concatenate(parts, axis=1)
        order = starts.argsort()
        assert (ends[order][:-1] <= starts[order][1:]).all(), component
