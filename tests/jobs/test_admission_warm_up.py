import subprocess
import sys

_PROGRAM = """
from arqond.jobs.admission import warm_up
from arqond.scheduler.packed import rounds
from arqond.scheduler.packed import timeline

warm_up()
loops = rounds._pack, timeline._fill, timeline._intersect, timeline._cancel_pairs
print(*(len(loop.signatures) for loop in loops))
"""


def test_the_warm_up_reaches_every_compiled_loop(pytestconfig):
    output = subprocess.check_output([sys.executable, "-c", _PROGRAM], cwd=pytestconfig.rootpath)
    assert output.split() == [b"1"] * 4
