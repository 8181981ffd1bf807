import subprocess
import sys

_PROGRAM = """
import random
from numba.core.event import install_recorder
from arqond.jobs import admission
from arqond.jobs.schedule import warm_up, with_parts
from arqond.scheduler.direct.planner import DirectPlanner
from tests.support.schedules import PARTITION, compute, random_task, snapshot

admission.warm_up()
warm_up()
with install_recorder("numba:compiler_lock") as recorder:
    rng, planner = random.Random(0), DirectPlanner(500, PARTITION)
    for id in range(1, 30):
        planner.admit([random_task(rng, id)])
    frozen = snapshot(list(planner.take_changes().values()), 500)
    assert with_parts(compute(frozen), frozen).schedule.bonus.any()
print(len(recorder.buffer))
"""


def test_nothing_is_compiled_or_loaded_after_the_warm_up(pytestconfig):
    command = [sys.executable, "-c", _PROGRAM]
    assert subprocess.check_output(command, cwd=pytestconfig.rootpath).strip() == b"0"
