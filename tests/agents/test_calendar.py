"""The client's side of the calendar, against a scripted daemon."""

import pytest

import agents
from agents.concurrency import background
from agents.units import moment_us
from arqond.protocol.schedule import encode_schedule
from tests.support.async_time import until
from tests.support.scripted_daemon import demand, error, schedule, task

pytestmark = pytest.mark.anyio

TERMS = {"instances": 5, "expiry": "1h", "min_fidelity": 0.8}
NOW_US, HOUR_US = 1_893_456_000_000_000, 3_600_000_000
FULL = error("no_capacity", "no room") | {
    "bottleneck": "egi",
    "full_from_us": NOW_US,
    "full_until_us": NOW_US + HOUR_US,
    "earliest_start_us": NOW_US + 2 * HOUR_US,
    "earliest_expiry_us": NOW_US + 3 * HOUR_US,
    "offers": [{"expiry_us": 5, "instances": 2, "share": None}],
}


def accepted(**fields):
    return demand(**{"status": "accepted", "sequence": 2, "expiry_us": NOW_US + HOUR_US} | fields)


@pytest.fixture
async def node(scripted):
    scripted.answers |= {
        "register": lambda request: scripted.welcome(request) | {"features": ["calendar"]},
        "free": lambda request: {"room": [], "truncated": False},
        **dict.fromkeys(["submit", "report", "get_demand"], lambda request: accepted()),
    }
    async with agents.connect(scripted.endpoint, "alice", clock=lambda: NOW_US) as connected:
        yield connected


async def test_an_amendment_follows_the_count_and_outlasts_a_restart(scripted, node):
    def restart_once(request):
        return accepted(sequence=3, instances=9) if len(scripted.of("register")) > 1 else None

    async def restart():
        await until(lambda: scripted.of("amend"))
        scripted.stop()
        scripted.start()

    scripted.answers["amend"] = restart_once
    mine = await node.submit("bob", **TERMS)
    mine.report(5)
    assert mine.complete
    async with background() as tasks:
        tasks.start_soon(restart)
        assert (await mine.amend(instances=9, expiry="2h")).instances == 9
    assert not mine.complete
    asked = [each["type"] for each in scripted.received if each["type"] in ("report", "amend")]
    assert asked[0] == "report"
    assert [each["expiry_us"] for each in scripted.of("amend")] == [NOW_US + 2 * HOUR_US] * 2
    assert await node.submit("bob", **TERMS) is mine
    assert mine.view.instances == 9


async def test_a_rejection_tells_when_the_path_is_full_and_what_start_would_do(scripted, node):
    scripted.answers["amend"] = lambda request: error("no_capacity") | {"reason": FULL}
    mine = await node.submit("bob", **TERMS)
    with pytest.raises(agents.NotAccepted, match="demand 1 was not amended: no room") as amending:
        await mine.amend(instances=9)
    assert (mine.status, mine.reason, mine.view.instances) == ("accepted", None, 5)

    scripted.answers["submit"] = lambda request: demand(2, status="rejected", reason=FULL)
    with pytest.raises(agents.NotAccepted, match="demand 2 rejected: no room") as submitting:
        await (await node.submit("bob", **TERMS)).accepted()
    for raised in (amending, submitting):
        told = raised.value.reason.model_dump(mode="json")
        assert {name: told[name] for name in FULL} == FULL


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({}, "nothing to amend"),
        ({"instances": 2.5}, "instances"),
        ({"expiry": "20300131"}, "expiry: .* could be a date"),
        ({"start": "2h"}, "is after the expiry"),
        ({"start": "2020-01-07T14:00"}, "has passed; check the date and the year"),
        ({"instances": True}, "is no count"),
    ],
)
async def test_a_bad_amendment_is_not_sent(scripted, node, changes, said):
    mine = await node.submit("bob", **TERMS)
    with pytest.raises(agents.BadArgument, match=said):
        await mine.amend(**changes)
    assert not scripted.of("amend")


async def test_a_paused_demand_has_its_pauses_as_times_and_still_takes_attempts(scripted, node):
    now = NOW_US // 10**6
    agreement = accepted()["agreement"] | {"pauses": [[now, now + 1]]}
    scripted.answers["submit"] = lambda request: accepted(agreement=agreement)
    mine = await node.submit("bob", **TERMS)
    assert [(each.from_us, each.until_us) for each in mine.pauses] == [(NOW_US, NOW_US + 2 * 10**6)]
    tasks, rows = [task(), task(None, calibration="bake")], [(0, 10, 20), (1, 20, 5 * 10**6)]
    scripted.push(encode_schedule(schedule(now, rows, tasks, "alice")))
    assert (await anext(mine.attempts())).start_us == NOW_US + 10
    assert (await anext(node.batches()))[1].end_us == NOW_US + 5 * 10**6


async def test_free_searches_the_week_from_the_start_unless_told(scripted, node):
    await node.free("bob")
    await node.free("bob", **TERMS, start="30m")
    await node.free("bob", since="2030-02-01", until="2030-02-01")
    week_us, start_us, day_us = 168 * HOUR_US, NOW_US + HOUR_US // 2, moment_us("2030-02-01", 0)
    assert [(r["from_us"], r["until_us"], "demand" in r) for r in scripted.of("free")] == [
        (NOW_US, NOW_US + week_us, False),
        (start_us, start_us + week_us, True),
        (day_us, day_us + 24 * HOUR_US, False),
    ]
    with pytest.raises(agents.BadArgument, match=r"until: .* is not after"):
        await node.free("bob", since="2d", until="1d")


@pytest.mark.parametrize(("ago_s", "warned"), [(300, False), (301, True)])
async def test_a_start_that_is_long_past_is_legal_and_logged(node, caplog, ago_s, warned):
    await node.submit("bob", **TERMS, start=agents.to_datetime(NOW_US - ago_s * 10**6))
    assert ("has passed, and is taken to mean now" in caplog.text) == warned
