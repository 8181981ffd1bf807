"""The client printed in docs/protocol.md, run with nothing of ours to import."""

import re
import subprocess
import sys
from contextlib import suppress

from arqond.model.reason import Code
from arqond.protocol import views
from arqond.protocol.requests import REQUESTS, Declaration, Terms
from tests.support.checkout import blocks, manual
from tests.support.patience import STEP_S, patient

pytestmark = patient

PAGE = manual("protocol.md")


def output_of(command):
    """None if it does not end, as the client does not when its demand expires unserved."""
    with suppress(subprocess.TimeoutExpired):
        return subprocess.run(command, capture_output=True, text=True, timeout=STEP_S)


def test_the_documented_client_sees_a_demand_through(testbed, stalls):
    (program,) = blocks(PAGE, "python")
    assert set(re.findall(r"^(?:import|from) (\w+)", program, re.MULTILINE)) <= {
        *sys.stdlib_module_names,
        "msgpack",
        "zmq",
    }

    def trial():
        bed = testbed()
        command = [sys.executable, "-c", program, bed.daemon.endpoint, "carol", "bob"]
        result = output_of(command)
        assert result and result.returncode == 0, result
        assert re.fullmatch(
            r"accepted over carol, egi-a, bob\n"
            r"\d+ attempts with bob, the first at \d+ us\nsatisfied\n",
            result.stdout,
        )
        bed.bob.await_status(1, "satisfied")

    # The demand expires after 20 intervals, of which the first few are closed.
    stalls.retry(trial, allowed_s=8)


def test_the_page_names_every_request_field_and_code():
    models = [*REQUESTS.values(), Terms, Declaration, *views.View.__subclasses__()]
    names = {*REQUESTS, *Code, *(field for model in models for field in model.model_fields)}
    assert [name for name in sorted(names) if f"`{name}`" not in PAGE] == []
