"""Run by release 0.1.0, on its own tests' virtual clock: stores a busy calendar under each policy.

It prints each demand's id and task.
"""

import json
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from arqond.daemon.store import Store
from arqond.daemon.store.rows import pack_schedule
from arqond.model.network import Calibration
from arqond.model.settings import Policy
from tests.support.core import EPOCH_US, TWINS, Core

CALIBRATIONS = {
    "each": Calibration(("west", "jw"), 20_000),
    "fourth": Calibration(("west",), 300_000, every=4),
}


def store(policy, directory):
    core = Core(replace(TWINS, calibrations=CALIBRATIONS), policy=policy)

    def submit(source, destination, start_s, end_s, instances):
        times = {"start_us": EPOCH_US + start_s * 10**6, "expiry_us": EPOCH_US + end_s * 10**6}
        terms = {"instances": instances, "minsep_us": 0, "service_error": 0.4}
        return core.submit(source, destination, **times | terms)

    demands = {
        "running": submit("a1", "a2", 0, 20, 100),
        "reserved": submit("a1", "a2", 86_400, 86_410, 700),
        "suspended": submit("a3", "a2", 86_400, 86_410, 50),
    }
    core.advance(3)
    core.report(demands["running"], 7)
    core.set_fault("a3", "its program is not running")
    jobs = {each.job.snapshot.interval: each.job for each in core.events if hasattr(each, "job")}
    packed = {k: pack_schedule(each, jobs[k].snapshot) for k, each in core.schedules.items()}
    with closing(Store(directory)) as opened:
        opened.write(core.controller.take_changes(), packed)
    found = {
        name: {"id": each.id, "status": core[each].status} | vars(each.agreement.task)
        for name, each in demands.items()
    }
    return found | {"another day": submit("a1", "a2", 200_000, 200_010, 700).status}


print(json.dumps({policy: store(policy, Path(sys.argv[1], policy)) for policy in Policy}))
