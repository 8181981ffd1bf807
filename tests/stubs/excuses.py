"""Which of a testbed's late schedules, misses and failures the host's stalls explain.

The controller's log says when each happened, so each is judged by the stalls of its own time.
"""

import json
from collections import Counter
from datetime import datetime

from hardware_stubs.demo.testbed import DEAD_AFTER_S, OFFSET

ARM_AHEAD_S = 0.6


def _lines(log):
    return [json.loads(text) for text in log.split("\n")[:-1] if text.startswith("{")]


def late_in(log, stalls, interval_s):
    """When each late schedule was due, and whether a stall explains it."""
    dues_s = (
        (line["interval"] - back) * interval_s
        for line in _lines(log)
        if line.get("event") == "interval not fully served"
        for back in range(line["late"])
    )
    return {due_s: stalls.explain(due_s, OFFSET * interval_s) for due_s in dues_s}


def unexplained(summary, log, stalls, interval_s):
    """What the summary counts as gone wrong, less what a stall explains, and without zeros."""
    excused, accepted_s = Counter(late_schedules=sum(late_in(log, stalls, interval_s).values())), {}
    for line in _lines(log):
        at_s = datetime.fromisoformat(line["timestamp"]).timestamp()
        match line:
            case {"event": "demand accepted", "demand": demand}:
                accepted_s.setdefault(demand, at_s)
            case {"event": "demand expired", "demand": demand}:
                excused["missed"] += stalls.could_delay(
                    accepted_s.get(demand, at_s), at_s, ARM_AHEAD_S
                )
            case {"event": "demand failed"}:
                # A stub's expiry leaves one interval to spare, and a silent peer counts as down.
                excused["failed"] += stalls.could_delay(at_s - DEAD_AFTER_S, at_s, interval_s)
    names = ("conflicts", "lost", "late_schedules", "missed", "failed")
    return dict(Counter({name: summary[name] for name in names}) - excused)
