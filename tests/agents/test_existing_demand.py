"""A submission that is answered with an existing demand, whose times may be others."""

import json
import re

import pytest
from typer.testing import CliRunner

import agents
from agents import blocking
from agents.ctl.main import app
from agents.units import moment_text, wall_clock_us
from tests.support.scripted_daemon import demand

SECOND = 1_000_000
NOW = 1_893_456_000 * SECOND
TERMS = {"instances": 5, "min_fidelity": 0.8, "session": "s"}


def at(seconds):
    return None if seconds is None else NOW + round(seconds * SECOND)


@pytest.mark.anyio
@pytest.mark.parametrize(
    ("held", "asked", "told"),
    [
        ((None, 60), (None, 60), []),
        ((None, 55), (None, 60), []),
        ((None, 65), (None, 60), []),
        ((None, 54.9), (None, 60), ["expiry"]),
        ((None, 7200), (None, 60), ["expiry"]),
        ((-3600, 60), (None, 60), []),
        ((None, 60), (-3600, 60), []),
        ((None, 60), (4, 60), []),
        ((598, 900), (600, 900), []),
        ((600, 900), (None, 900), ["start"]),
        ((None, 60), (86_400, 90_000), ["start", "expiry"]),
    ],
)
async def test_only_a_difference_beyond_a_moment_is_told(scripted, caplog, held, asked, told):
    existing = demand(7, status="accepted", start_us=at(held[0]), expiry_us=at(held[1]))
    scripted.answers["submit"] = lambda request: existing
    start, expiry = (each and agents.to_datetime(at(each)) for each in asked)
    async with agents.connect(scripted.endpoint, "bob", clock=lambda: NOW) as node:
        mine = await node.submit("alice", start=start, expiry=expiry, **TERMS)
    times = dict(zip(["start", "expiry"], zip(asked, held, strict=True), strict=True))
    assert [(each.term, each.asked_us, each.holds_us) for each in mine.differences] == [
        (term, *map(at, times[term])) for term in told
    ]
    assert caplog.text.count("the existing demand 7 was returned") == bool(told)
    assert re.findall(r"its (\w+) is", caplog.text) == told


def test_the_blocking_client_tells_of_its_latest_submission(scripted, caplog):
    scripted.answers["submit"] = lambda request: demand(7, status="accepted", expiry_us=at(60))
    with blocking.connect(scripted.endpoint, "bob", clock=lambda: NOW) as node:
        mine = node.submit("alice", start="30s", expiry="1h", **TERMS)
        assert [each.holds_us for each in mine.differences] == [None, at(60)]
        assert node.submit("alice", expiry="1m", **TERMS).differences == ()
    assert caplog.messages == [
        "bob: the existing demand 7 was returned: "
        f"its start is immediate instead of {moment_text(at(30))}, "
        f"and its expiry is {moment_text(at(60))} instead of {moment_text(at(3600))}"
    ]


def submit(scripted, options):
    line = f"submit alice bob -n 5 -f 0.8 --session s -e {scripted.endpoint} --timeout 30"
    return CliRunner().invoke(app, f"{line} {options}")


def test_arqonctl_tells_people_and_scripts(scripted):
    holds_us = (wall_clock_us() // SECOND + 3600) * SECOND
    asked_us = holds_us + 3600 * SECOND
    scripted.answers["submit"] = lambda request: demand(7, status="accepted", expiry_us=holds_us)
    holds, asked = moment_text(holds_us), moment_text(asked_us)
    note = f"the existing demand 7 was returned: its expiry is {holds} instead of {asked}"

    table, data = (submit(scripted, f"--expiry {asked} {flag}") for flag in ("", "--json"))
    assert note in table.stdout
    assert json.loads(data.stdout)["differences"] == [
        {"term": "expiry", "asked_us": asked_us, "holds_us": holds_us}
    ]
    assert {(each.exit_code, each.stderr) for each in (table, data)} == {(0, f"note: {note}\n")}

    table, data = (submit(scripted, f"--expiry {holds} {flag}") for flag in ("", "--json"))
    assert "note" not in table.output
    assert (json.loads(data.stdout)["differences"], data.stderr) == ([], "")
