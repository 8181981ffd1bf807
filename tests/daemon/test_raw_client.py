"""The client printed in docs/protocol.md, run with nothing of ours to import."""

import re
import subprocess
import sys

from arqond.model.reason import Code
from arqond.protocol import views
from arqond.protocol.requests import REQUESTS, Declaration, Terms
from tests.support.checkout import blocks, manual

PAGE = manual("protocol.md")


def test_the_documented_client_sees_a_demand_through(testbed):
    bed = testbed()
    (program,) = blocks(PAGE, "python")
    assert set(re.findall(r"^(?:import|from) (\w+)", program, re.MULTILINE)) <= {
        *sys.stdlib_module_names,
        "msgpack",
        "zmq",
    }
    command = [sys.executable, "-c", program, bed.daemon.endpoint, "carol", "bob"]
    result = subprocess.run(command, capture_output=True, text=True, timeout=60, check=True)
    assert re.fullmatch(
        r"accepted over carol, egi-a, bob\n\d+ attempts with bob, the first at \d+ us\nsatisfied\n",
        result.stdout,
    )
    bed.bob.await_status(1, "satisfied")


def test_the_page_names_every_request_field_and_code():
    models = [*REQUESTS.values(), Terms, Declaration, *views.View.__subclasses__()]
    names = {*REQUESTS, *Code, *(field for model in models for field in model.model_fields)}
    assert [name for name in sorted(names) if f"`{name}`" not in PAGE] == []
