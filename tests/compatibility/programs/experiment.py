"""Both ends of one demand. They count each attempt as a packet, and print how it ended."""

import json
import sys
import time
from functools import partial
from pathlib import Path

from agents.blocking import connect

endpoint, switch_journal = sys.argv[1], Path(sys.argv[2])
join = partial(connect, endpoint, connect_timeout_s=None, request_timeout_s=600)

with join("alice") as alice, join("bob") as bob:
    while not alice.capabilities("bob").routes:
        time.sleep(0.05)
    ours = alice.submit("bob", instances=2, min_fidelity=0.9, expiry="1h")
    ours.accepted()
    theirs = next(bob.incoming())
    attempts = ours.attempts()
    # The hub's agent, too, must have run an attempt before the demand ends.
    while not (ours.complete and switch_journal.exists()):
        next(attempts)
        ours.add_packet()
    theirs.report(ours.counted)
    print(json.dumps([ours.ended().status, theirs.ended().status]))
