"""A lab's program that makes the client send every type of request, and prints what it was told.

It makes one call at a time and waits for its effects, so every run has the same order.
"""

import dataclasses
import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from anyio.from_thread import start_blocking_portal

import agents
from agents.blocking import connect

HOUR_US = 3_600_000_000
endpoint, *arqonctl = sys.argv[1:]
zero = time.time_ns() // 1000 // HOUR_US
told = {}


def plain(value):
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    return value.tolist() if hasattr(value, "tolist") else value.model_dump(mode="json")


def at(hour):
    return agents.to_datetime((zero + hour) * HOUR_US)


def until(condition):
    while not condition():
        time.sleep(0.02)


def let_an_hour_pass():
    clock = Path(os.environ["COMPATIBILITY_CLOCK"])
    draft = clock.with_suffix(".new")
    draft.write_text(str(int(clock.read_text()) + HOUR_US * 1000))
    draft.replace(clock)


def ctl(line):
    command = [*arqonctl, "--endpoint", endpoint, "--timeout", "10m", "--json", *line.split()]
    result = subprocess.run(command, stdout=subprocess.PIPE)
    told[f"arqonctl {line}"] = {"exit": result.returncode, "json": json.loads(result.stdout)}


class Hub(agents.Driver):
    def __init__(self):
        self.loaded, self.cancelled = {}, set()

    def open(self, host):
        self.host = host

    def load(self, schedule):
        self.loaded[schedule.interval] = schedule

    def cancel(self, demands):
        self.cancelled |= set(demands)


def converse(hub, alice, bob):
    told["discover"] = alice.discover()
    told["capabilities"] = capabilities = alice.capabilities("bob")
    small = {"instances": 6, "min_fidelity": 0.9, "expiry": at(9)}
    told["quote"] = alice.quote("bob", **small)

    # Every term, and then as few as possible, which pins their defaults.
    first = alice.submit(
        "bob",
        **small,
        pairs=2,
        window="20ms",
        minsep="1s",
        start=at(3),
        service_error=0.001,
        session="tonight",
        metadata={"application": "qkd"},
        capability_version=capabilities.version,
    )
    told["accepted"] = first.accepted()
    told["incoming"] = next(bob.incoming()).view
    told["failed"] = alice.submit("bob", **small | {"expiry": at(2)}).decision()
    try:
        alice.submit("bob", **small, session="tonight")
    except agents.Refused as error:
        told["refused"] = error.code
    try:
        alice.submit("bob", **small | {"instances": 100}, pairs=100, window=1).accepted()
    except agents.NotAccepted as error:
        told["rejected"] = error.reason

    let_an_hour_pass()
    told["schedule"] = schedule = next(s for s in alice.schedules() if s.interval == zero + 3)
    told["attempt"] = next(agents.attempts_of(schedule))
    until(lambda: zero + 3 in hub.loaded)
    told["hub's schedule"] = hub.loaded[zero + 3]
    path = first.agreement.path
    told["drifted"] = alice.measure(path, pairs=2000, duration=1, fidelity=0.98, fidelity_samples=9)

    first.report(6)
    until(lambda: first.view.reported.get("alice") == 6)
    ctl("demands --all")
    told["satisfied"] = first.terminate()
    until(lambda: hub.cancelled)
    told["cancelled"] = sorted(hub.cancelled)

    terms = f"alice bob --instances 5 --min-fidelity 0.9 --expiry {at(9).isoformat()}"
    ctl(f"quote {terms}")
    ctl(f"submit {terms}")
    second = next(alice.incoming())
    bob.set_not_ready("the cryostat is warm")
    told["suspended"] = next(view for view in second.changes() if view.status == "suspended")
    ctl(f"demand {second.id}")
    ctl(f"terminate {second.id}")
    told["terminated"] = second.ended()

    ctl("demand 99")
    ctl("capabilities alice bob")
    ctl(f"schedule egi-a --interval {zero + 3}")
    ctl(f"schedule hub-a --interval {zero + 2}")
    ctl("restore")
    ctl("drain spare")
    ctl("nodes")
    ctl("status")


def main():
    join = partial(connect, endpoint, connect_timeout_s=None, request_timeout_s=600)
    erin = agents.Declaration(kind="end_node", name="erin", egis=("egi-a",))
    with ExitStack() as stack:
        portal, hub = stack.enter_context(start_blocking_portal()), Hub()
        running, _ = portal.start_task(agents.ComponentAgent(hub, endpoint, "hub-a").run)
        stack.callback(running.cancel)
        alice = stack.enter_context(join("alice"))
        bob = stack.enter_context(join("bob", discoverable=True, accept_from=["alice"]))
        stack.enter_context(join("erin", declare=[erin]))
        converse(hub, alice, bob)
    print(json.dumps(told, default=plain))


main()
