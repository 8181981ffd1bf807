"""Both ends of a booking that is at risk, and of a run that pauses. It prints what they saw."""

import json
import sys
from functools import partial

from agents.blocking import connect

join = partial(connect, sys.argv[1], connect_timeout_s=None, request_timeout_s=600)
TERMS = {"instances": 2, "min_fidelity": 0.9, "expiry": "2h"}


def told(demand, code):
    return next(
        view.status for view in demand.changes() if view.reason and view.reason.code == code
    )


with join("alice") as alice:
    booking = alice.submit("erin", start="1h", **TERMS)
    seen = [told(booking, "at_risk")]
    with join("erin") as erin:
        seen.append(told(booking, "promise_restored"))
        ours = alice.submit("erin", **TERMS)
        ours.accepted()
        # The last packet comes after a calibration that is longer than an interval.
        attempts, lengths_us = alice.attempts(), []
        while not ours.complete:
            attempt = next(attempts)
            if attempt.task.calibration:
                lengths_us.append(attempt.end_us - attempt.start_us)
            elif lengths_us or not ours.counted:
                ours.add_packet()
        next(each for each in erin.incoming() if each.id == ours.id).report(ours.counted)
        print(json.dumps([*seen, lengths_us[0], ours.ended().status]))
