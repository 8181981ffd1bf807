"""The end-node client and its blocking twin against a scripted daemon."""

import threading
import time
from functools import partial
from inspect import signature

import anyio
import pytest

import agents
from agents import blocking, pacing
from agents.client.terms import terms
from agents.concurrency import Wakeup
from agents.timetable import Cursor, Timetable
from arqond.protocol.codec import pack
from arqond.protocol.schedule import encode_schedule
from tests.support.async_time import until
from tests.support.daemon import wait_for
from tests.support.scripted_daemon import demand, error, schedule, task

pytestmark = pytest.mark.anyio

TERMS = {"instances": 5, "expiry": "1h", "min_fidelity": 0.8}
SOON = [(0, 10_000, 11_000), (0, 20_000, 21_000)]


@pytest.fixture(autouse=True)
def answers(scripted):
    accepted = demand(sequence=2, status="accepted")
    scripted.answers |= {
        "submit": lambda request: demand(),
        "report": lambda request: accepted,
        "get_demand": lambda request: accepted,
        "terminate": lambda request: demand(sequence=9, status="satisfied"),
    }


async def test_every_push_is_acknowledged_and_each_change_is_told_once(scripted):
    pushes = [(2, "accepted"), (2, "accepted"), (3, "suspended"), (2, "accepted"), (4, "cancelled")]
    async with agents.connect(scripted.endpoint, "alice") as node:
        mine = await node.submit("bob", **TERMS)
        of_one, of_all = mine.changes(), node.changes()
        for sequence, status in pushes:
            scripted.push_demand(sequence=sequence, status=status)
        await until(lambda: len(scripted.of("ack_demand")) == len(pushes))
        told = [view.status async for view in of_one]
        assert told == ["registered", "accepted", "suspended", "cancelled"]
        assert [(await anext(of_all)).status for _ in told] == told
        assert (await mine.accepted()).attempts_per_interval == 10
        assert node.demands == []


async def test_a_rejection_is_raised_with_its_offers(scripted):
    offers = [{"expiry_us": 5, "instances": 2}]
    reason = {"code": "no_capacity", "message": "egi is full", "offers": offers}
    async with agents.connect(scripted.endpoint, "alice") as node:
        mine = await node.submit("bob", **TERMS)
        scripted.push_demand(sequence=2, status="rejected", reason=reason)
        with pytest.raises(agents.NotAccepted, match="rejected: egi is full") as raised:
            await mine.accepted()
        assert raised.value.reason.offers[0].instances == 2
        assert [attempt async for attempt in mine.attempts()] == []


@pytest.mark.parametrize("status", ["failed", "cancelled"])
async def test_a_demand_that_a_failing_disk_undid_was_not_accepted(scripted, status):
    undone = {"status": status, "reason": {"code": "storage_failed", "message": "disk full"}}
    answer = demand(status="accepted" if status == "cancelled" else status) | undone
    scripted.answers["submit"] = lambda request: answer
    async with agents.connect(scripted.endpoint, "alice") as node:
        mine = await node.submit("bob", **TERMS)
        with pytest.raises(agents.NotAccepted, match=f"{status}: disk full"):
            await mine.accepted()


async def test_a_server_gets_each_accepted_demand_once_and_resumes_its_count(scripted):
    async with agents.connect(scripted.endpoint, "bob") as node:
        scripted.push_demand(id=1, status="rejected")
        scripted.push_demand(id=2, status="accepted", source="bob", destination="alice")
        scripted.push_demand(id=3, status="accepted", reported={"alice": 4, "bob": 3})
        scripted.push_demand(id=3, status="accepted", sequence=2)
        scripted.push_demand(id=4, status="accepted")
        incoming = node.incoming()
        served = [await anext(incoming) for _ in range(3)]
    assert [(each.id, each.peer) for each in served] == [(2, "alice"), (3, "alice"), (4, "alice")]
    assert served[1].counted == 3


async def test_a_programs_own_demand_is_not_incoming_even_if_its_push_overtakes_the_reply(scripted):
    scripted.answers["submit"] = lambda request: None
    async with agents.connect(scripted.endpoint, "alice") as node, anyio.create_task_group() as tg:
        tg.start_soon(partial(node.submit, "bob", **TERMS))
        (request,) = await until(lambda: scripted.of("submit"))
        scripted.push_demand(id=1, sequence=2, status="accepted")
        scripted.push_demand(id=2, sequence=2, status="accepted")
        scripted.push_demand(id=3, sequence=2, status="accepted", destination="carol")
        incoming = node.incoming()
        assert (await anext(incoming)).id == 3
        scripted.push(pack("reply", {"id": request["id"], "result": demand(id=1)}))
        assert (await anext(incoming)).id == 2


async def test_the_live_demands_are_known_as_soon_as_connect_returns(scripted):
    live = [
        demand(id=1, status="accepted", reported={"alice": 2}),
        demand(id=2, source="bob", destination="alice"),
        demand(id=3),
    ]
    scripted.answers["list_demands"] = lambda request: {
        "demands": [live[request["after"]]],
        "more": request["after"] < 2,
    }
    async with agents.connect(scripted.endpoint, "alice") as node:
        assert [(each.id, each.counted) for each in node.demands] == [(1, 2), (3, 0)]


async def test_every_iterator_goes_on_after_a_cancelled_wait(scripted):
    async with agents.connect(scripted.endpoint, "alice", clock=lambda: 1_000_000) as node:
        mine = await node.submit("bob", **TERMS)
        told = [mine.changes(), node.changes()]
        assert [(await anext(each)).status for each in told] == ["registered"] * 2
        due = [mine.attempts(), node.attempts()]
        batches, schedules, incoming = node.batches(), node.schedules(), node.incoming()
        for each in (*told, *due, batches, schedules, incoming):
            with pytest.raises(TimeoutError), anyio.fail_after(0):
                await anext(each)
        scripted.push_demand(sequence=2, status="accepted")
        scripted.push_demand(id=2, status="accepted")
        scripted.push(encode_schedule(schedule(1, SOON, component="alice")))
        assert [(await anext(each)).status for each in told] == ["accepted"] * 2
        assert [(await anext(each)).id for each in due * 2] == [0, 0, 1, 1]
        assert [attempt.id for attempt in await anext(batches)] == [0, 1]
        assert ((await anext(schedules)).interval, (await anext(incoming)).id) == (1, 2)


def test_a_loop_that_never_has_to_wait_for_an_attempt_can_be_cancelled():
    timetable = Timetable()
    timetable.add(schedule(1, SOON, component="alice"))
    cursor = Cursor(timetable, lambda task: True, 1_000_000, 50_000)
    due = pacing.batches(cursor, lambda: 1_000_000, Wakeup(), lambda: True)

    async def cancelled_and_then_not():
        with anyio.move_on_after(0) as scope:
            await anext(due)
        return scope.cancelled_caught, [attempt.id for attempt in await anext(due)]

    assert anyio.run(cancelled_and_then_not) == (True, [0, 1])


def test_a_blocking_iterator_goes_on_after_a_timeout(scripted):
    with blocking.connect(scripted.endpoint, "alice", clock=lambda: 1_000_000) as node:
        incoming, attempts = node.incoming(timeout=0), node.attempts(timeout=0)
        for each in (incoming, attempts) * 2:
            with pytest.raises(TimeoutError):
                next(each)
        scripted.push_demand(id=7, status="accepted")
        scripted.push(encode_schedule(schedule(1, SOON, component="alice")))
        wait_for(lambda: scripted.of("ack_schedule"))
        assert [next(each).id for each in (incoming, attempts, attempts)] == [7, 0, 1]


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda node: node.capabilities(""), "destination"),
        (lambda node: node.measure(["a", "b"], fidelity=1.2, fidelity_samples=1), "fidelity"),
        (lambda node: node.submit_terms(terms(0, "bob", **TERMS), "k" * 200), "key"),
    ],
)
async def test_a_bad_argument_to_a_call_is_named(scripted, call, said):
    async with agents.connect(scripted.endpoint, "alice") as node:
        with pytest.raises(agents.BadArgument, match=f"^{said}: "):
            await call(node)


async def test_reports_are_merged_outlast_an_outage_and_precede_termination(scripted):
    async with agents.connect(scripted.endpoint, "alice") as node:
        mine = await node.submit("bob", **TERMS)
        scripted.stop()
        for _ in range(1000):
            mine.add_packet()
        scripted.start()
        await until(lambda: scripted.of("report"))
        mine.report(2000)
        assert (await mine.terminate()).status == "satisfied"
    told = [(r["type"], r.get("packets")) for r in scripted.received if "demand" in r]
    assert [kind for kind, _ in told if kind != "get_demand"][-1] == "terminate"
    assert {packets for kind, packets in told if kind == "report"} == {1000, 2000}


async def test_the_last_counts_are_sent_even_when_the_program_is_cancelled(scripted):
    scripted.answers["submit"] = lambda request: demand(id=len(scripted.of("submit")))
    with anyio.CancelScope() as program:
        async with agents.connect(scripted.endpoint, "alice") as node:
            for mine in [await node.submit("bob", **TERMS) for _ in range(3)]:
                mine.report(3)
            program.cancel()
    assert {(r["demand"], r["packets"]) for r in scripted.of("report")} == {(1, 3), (2, 3), (3, 3)}


@pytest.mark.parametrize("answer", [error("unknown_demand"), demand(submitted_us=99)])
async def test_a_demand_that_the_daemon_forgot_does_not_wait_for_ever(scripted, answer):
    scripted.answers["get_demand"] = lambda request: answer
    async with agents.connect(scripted.endpoint, "alice") as node:
        mine = await node.submit("bob", **TERMS)
        scripted.stop()
        scripted.start()
        with pytest.raises(agents.Refused, match="no longer knows demand 1"):
            await mine.decision()


async def test_schedules_and_attempts_come_once_and_skip_ended_demands(scripted):
    now = [1_000_000]
    tasks = [task(1, session="mine"), task(2, session="over")]
    rows = [(0, 10_000, 11_000), (1, 20_000, 21_000), (0, 30_000, 31_000), (0, 900_000, 901_000)]
    scripted.ended.append(2)
    async with agents.connect(scripted.endpoint, "alice", clock=lambda: now[0]) as node:
        await until(lambda: len(scripted.of("heartbeat")) > 2)
        for interval in (1, 1, 2):
            scripted.push(encode_schedule(schedule(interval, rows, tasks, "alice")))
        await until(lambda: len(scripted.of("ack_schedule")) == 3)
        whole, batches, single = node.schedules(), node.batches(), node.attempts("40ms")
        first, second = await anext(whole), await anext(whole)
        assert (first.interval, first.id.tolist(), second.interval) == (1, [0, 2, 3], 2)
        assert [(a.id, a.session) for a in await anext(batches)] == [(0, "mine"), (2, "mine")]
        assert (await anext(single)).start_us == 1_010_000
        now[0] = 1_880_000
        assert (await anext(single)).id == 3
        assert node.missed_attempts == 1


def test_heartbeats_go_on_while_a_blocking_program_is_busy(scripted):
    with blocking.connect(scripted.endpoint, "alice") as node:
        mine = node.submit("bob", **TERMS)
        with pytest.raises(TimeoutError):
            mine.decision(timeout="10ms")
        scripted.push_demand(sequence=2, status="accepted")
        beats, deadline = len(scripted.of("heartbeat")), time.monotonic() + 30
        while len(scripted.of("heartbeat")) < beats + 5 or mine.status != "accepted":
            assert time.monotonic() < deadline
        assert node.demand(1) is mine
        mine.add_packet()
        assert (mine.counted, mine.terminate().status) == (1, "satisfied")
    with pytest.raises(agents.Closed):
        node.discover()


def test_blocking_clients_share_a_thread_and_one_interrupt_spares_the_rest(scripted):
    scripted.answers["directory"] = lambda request: {"end_nodes": ["bob"]}
    with blocking.connect(scripted.endpoint, "alice") as alice:
        threads = set(threading.enumerate())
        with pytest.raises(KeyboardInterrupt), blocking.connect(scripted.endpoint, "bob"):
            assert set(threading.enumerate()) <= threads
            raise KeyboardInterrupt
        assert alice.discover() == ("bob",)


def test_a_blocking_client_that_cannot_connect_says_why(scripted):
    scripted.answers["register"] = lambda request: error("unknown_component", "who is alice?")
    with (
        pytest.raises(agents.Refused, match="who is"),
        blocking.connect(scripted.endpoint, "alice"),
    ):
        pass


def test_the_twins_offer_the_same_calls():
    def public(kind):
        return {name for name in dir(kind) if not name.startswith(("_", "on_"))}

    plumbing = {"check", "update", "interrupt"}
    assert public(agents.Demand) - public(blocking.Demand) <= plumbing
    assert public(agents.EndNode) - public(blocking.EndNode) <= plumbing | {
        "amend",
        "attempts_after",
        "refresh",
        "interval_us",
        "report_soon",
        "report_effort_soon",
        "takes_efforts",
        "terminate",
        "not_ready",
    }
    for name in ("capabilities", "discover", "quote", "free", "submit", "measure"):
        twins = [signature(getattr(kind, name)) for kind in (agents.EndNode, blocking.EndNode)]
        assert twins[0].parameters == twins[1].parameters
    assert signature(blocking.connect).parameters == signature(agents.connect).parameters
