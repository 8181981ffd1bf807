"""The end node in examples/javascript, which knows the daemon only from docs/protocol.md."""

import os
import shutil
import subprocess
import time
from contextlib import contextmanager

import pytest

from tests.support.checkout import ROOT
from tests.support.daemon import Daemon, wait_for
from tests.support.patience import STEP_S, patient

pytestmark = patient

EXAMPLE = ROOT / "examples" / "javascript"


@pytest.fixture(autouse=True)
def _node_is_set_up():
    if not (shutil.which("node") and (EXAMPLE / "node_modules").exists()):
        cause = "it needs Node.js, and `npm install` in examples/javascript"
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(cause)


@contextmanager
def end_node(daemon, key_file=None, destination="bob"):
    words = [daemon.endpoint, "alice", destination, *filter(None, [key_file])]
    with subprocess.Popen(
        ["node", EXAMPLE / "end-node.js", *words],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def outcome(process):
    """Its exit status and its last line."""
    output = process.communicate(timeout=2 * STEP_S)[0]
    print(output)
    return process.returncode, output.splitlines()[-1]


@pytest.mark.parametrize("keys", [False, True], ids=["without a key", "with a key"])
def test_it_finishes_a_demand(tmp_path, stalls, keys):
    began_s = time.time()
    with (
        Daemon(tmp_path, keys=keys) as daemon,
        daemon.peer("hub-a", "component"),
        daemon.peer("bob") as bob,
        daemon.peer("op", "operator") as operator,
        end_node(daemon, daemon.key_file("alice")) as alice,
    ):

        def clock_is_known():
            nodes = {each["name"]: each for each in operator.call("nodes")["nodes"]}
            return nodes["alice"]["clock_offset_us"] is not None

        # Only a heartbeat tells it.
        wait_for(clock_is_known)
        assert outcome(alice) == (0, "demand 1 is satisfied")
        demand = bob.call("get_demand", demand=1)
        unacknowledged = bob.call("status")["unacknowledged_schedules"]
        assert not unacknowledged or stalls.could_delay(began_s, time.time(), allowed_s=0.5)
        assert daemon.metric('arqond_requests_refused_total{code="malformed"}') == 0
    assert (demand["status"], demand["reported"]) == ("satisfied", {"alice": 20})
    effort, agreement = demand["efforts"]["alice"], demand["agreement"]
    assert effort["attempts"] >= 20
    assert effort["generation_us"] > 0
    assert demand["submitted_us"] < effort["through_us"] < demand["expiry_us"]
    if agreement["revision"] == 1:
        each_us = agreement["attempt_us"] - agreement["setup_us"]
        assert effort["generation_us"] == effort["attempts"] * each_us


def test_it_outlasts_a_restart_of_the_daemon(tmp_path):
    with (
        Daemon(tmp_path) as daemon,
        daemon.peer("hub-a", "component"),
        daemon.peer("bob") as bob,
        end_node(daemon) as alice,
    ):
        bob.await_status(1, "accepted", "satisfied")
        daemon.kill()
        daemon.start()
        assert outcome(alice) == (0, "demand 1 is satisfied")


def test_it_says_why_it_cannot_go_on(tmp_path):
    daemon = Daemon(tmp_path, keys=True)
    daemon.keys("revoke", "carol")
    with daemon:
        with end_node(daemon, daemon.key_file("alice"), "nobody") as alice:
            status, line = outcome(alice)
            assert status == 1
            assert "ended as failed" in line and "nobody" in line
        with end_node(daemon) as alice:
            assert outcome(alice) == (1, "Give a key file if, and only if, the daemon uses keys.")
        with end_node(daemon, daemon.key_file("carol")) as alice:
            assert outcome(alice) == (1, "The daemon refused the key.")
