"""A check of rules 1 to 3 that shares no code with the planners or the verifier."""

from collections import defaultdict

import numpy as np

from arqond.model.booking import Booking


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


def check_calendar(bookings, interval_us, intervals=range(32)):
    for k in intervals:
        plan = []
        for each in (each for each in bookings if each.task.covers(k)):
            moves = [starts for since, starts in each.later if since <= k]
            plan.append(Booking(each.task, [each.starts_us, *moves][-1]))
        check_plan(plan, interval_us)
