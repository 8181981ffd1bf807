"""Generated bad messages, sent into the gateway. `python -m tests.support.fuzz` sends 100,000."""

import sys
from collections import Counter
from random import Random

import msgpack

from arqond.protocol.requests import REQUESTS
from tests.support.core import Wire

ODD_VALUES = [
    *(None, True, 0, -1, 1, 2**31, 2**60, -(2**60), 2**63, 2**64 - 1, -(2**63)),
    *(0.0, -0.5, 1.5, 1e-320, 1e308, float("nan"), float("inf")),
    *("", "a1", "west", "\0", "\x1b[2J", "é" * 300, b"bytes", [], [[]], ["a1"] * 3, {}, {"": {}}),
    *("0000-00-00", "9999-12-31", "FREQ=SECONDLY", "FREQ=YEARLY;BYMONTH=2;BYMONTHDAY=30", "../UTC"),
    msgpack.ExtType(1, b""),
    msgpack.Timestamp(1),
    list(range(2000)),
    "x" * 70_000,
]


def good_requests(wire):
    link = {"kind": "egi", "name": "new", "rate_hz": 5.0, "fidelity": 0.9, "delay_s": 1e-3}
    counts = {"pairs": 400, "duration_us": 10**6, "fidelity": 0.98, "fidelity_samples": 9}
    terms = wire.terms(source="a1", start_us=0, service_error=0.01, metadata={"k": "v"})
    period = {"from_us": wire.now_us, "until_us": wire.now_us + 10**9}
    outage = {"components": ["hub-w"], "start_us": wire.now_us + 10**7, "duration_us": 10**6}
    weekly = {"timezone": "Europe/Amsterdam", "repeat": "FREQ=WEEKLY", "preview": False}
    amended = {"instances": 300, "start_us": 0, "expiry_us": terms["expiry_us"]}
    effort = {"attempts": 20, "generation_us": 10**5, "through_us": wire.now_us}
    skip = {"component": "west", "demand": 1, "interval": 1003, "attempts": 1, "generation_us": 9}
    skips = {"skipped": [skip], "through_us": wire.now_us}
    requests = [
        ("a1", "register", {"name": "a1", "role": "end_node", "boot": "first", "accept_from": []}),
        ("second", "join", {"name": "a1", "program": "p", "boot": "first", "features": []}),
        ("second", "leave", {}),
        ("hub-w", "register", {"name": "hub-w", "role": "component", "declare": [link]}),
        ("hub-w", "heartbeat", {"clock_us": wire.now_us, "not_ready": {}, **skips}),
        ("a1", "capabilities", {"source": "a1", "destination": "b1"}),
        ("a1", "submit", {"key": f"key-{next(wire.ids)}", "demand": terms}),
        ("op", "quote", {"demand": terms, "preempt": True}),
        ("a1", "amend", {"demand": 1, **amended}),
        ("op", "free", {"source": "a1", "destination": "a2", "demand": terms, **period}),
        ("op", "calendar", {"component": "west", "after": 0, "limit": 5, **period}),
        ("op", "add_maintenance", {"name": "cryostat", **outage, **weekly}),
        ("op", "remove_maintenance", {"name": "cryostat"}),
        ("op", "usage", {"first_day": "1970-01-01", "last_day": "1970-01-31", "by": "node"}),
        *((end, "report", {"demand": 1, "packets": 0, **effort}) for end in ("a1", "a2")),
        ("a1", "explain", {"demand": 1}),
        ("a1", "terminate", {"demand": 2}),
        ("a1", "get_demand", {"demand": 1}),
        ("a1", "list_demands", {"include_ended": False, "after": 0, "limit": 5}),
        ("a1", "ack_demand", {"demand": 1, "sequence": 1}),
        ("op", "get_schedule", {"component": "a1", "interval": 1003}),
        ("a1", "ack_schedule", {"component": "a1", "interval": 1003}),
        ("hub-w", "measure", {"component": "west", **counts}),
        ("a1", "measure", {"path": ["a1", "west", "a2"], **counts}),
        *(("op", kind, {"component": "north"}) for kind in ("drain", "restore")),
        *(("op", kind, {}) for kind in ("status", "nodes", "directory", "list_maintenance")),
    ]
    assert {kind for _, kind, _ in requests} == set(REQUESTS)
    return [(peer, {"v": 1, "id": 7, "type": kind, **rest}) for peer, kind, rest in requests]


def mutated(random, value):
    """The same, but for one place somewhere within."""
    if isinstance(value, dict) and value and random.random() < 0.95:
        key = random.choice(list(value))
        rest = {other: value[other] for other in value if other != key}
        return rest if random.random() < 0.15 else rest | {key: mutated(random, value[key])}
    if isinstance(value, list) and value and random.random() < 0.7:
        return [mutated(random, value[0]), *value[1:]]
    odd = random.choice(ODD_VALUES)
    for _ in range(random.choice([0] * 12 + [1, 9, 400])):
        odd = [odd]
    return odd


def damaged(random, message):
    frame = bytearray(msgpack.packb(message))
    match random.randrange(10):
        case 0:
            return random.randbytes(random.randrange(40))
        case 1:
            return bytes(frame[: random.randrange(len(frame))])
        case 2:
            frame[random.randrange(len(frame))] = random.randrange(256)
            return bytes(frame)
        case 3:
            return random.choice([frame * 2, b"\x91" * 5000 + frame, b"\xdd\xff\xff\xff\xff"])
    return msgpack.packb(mutated(random, message))


def fresh_wire():
    wire = Wire(allow_new_components=True, max_attempts=2000, keep_usage_days=30)
    wire.ask_for(), wire.ask_for()
    wire.advance(3)
    return wire


def fingerprint(wire):
    state = wire.state
    waiting = [sorted(each.waiting) for each in state.schedules.published.values()]
    held = state.ledger.records, state.ledger.last_id, state.calendar.bookings
    sessions = [(each.routing_id, each.name) for each in wire.gateway.sessions.all()]
    return [*map(dict, held[::2]), held[1], state.network_manager.registry(), waiting, sessions]


def fuzz(seed, bad_messages):
    """Each gets one reply, and one that is refused changes nothing. Counts the codes."""
    random, codes, sent = Random(seed), Counter(), 0
    while codes.total() < bad_messages:
        if sent % 300 == 0:
            wire = fresh_wire()
        sent += 1
        peer, message = random.choice(good_requests(wire))
        peer = peer if random.random() < 0.9 else random.choice(["stranger", "a3", "jw", "op"])
        frame, before = bytes(damaged(random, message)), fingerprint(wire)
        wire.inbox.clear()
        wire.send(peer, frame)
        (reply,) = [each for each in wire.inbox[peer] if each["type"] in ("reply", "error")]
        if reply["type"] == "error":
            codes[reply["code"]] += 1
            assert fingerprint(wire) == before, frame[:300]
            assert len(reply["message"]) < 1000
        elif sent % 20 == 0:
            # What was odd but valid must not upset a later schedule either.
            wire.silent = set(wire.gateway.sessions.devices)
            wire.advance(0.25)
    return codes


if __name__ == "__main__":
    print(dict(fuzz(int(sys.argv[1]) if sys.argv[1:] else 0, 100_000).most_common()))
