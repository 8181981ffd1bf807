"""The connection against a scripted daemon on a real socket."""

import time

import anyio
import pytest
import zmq

import agents
from agents.client.terms import terms
from agents.concurrency import background
from arqond.protocol import requests
from arqond.protocol.codec import pack
from arqond.protocol.credentials import Credentials
from tests.support.async_time import skip_ahead, until
from tests.support.scripted_daemon import demand, error

pytestmark = pytest.mark.anyio

TERMS = {"instances": 5, "expiry": "1h", "min_fidelity": 0.8}


def some_key(role="end_node"):
    public, secret = (key.decode() for key in zmq.curve_keypair())
    return Credentials(
        name="alice", role=role, public_key=public, secret_key=secret, server_key=public
    )


def in_turn(*answers):
    remaining = list(answers)
    return lambda request: remaining.pop(0) if len(remaining) > 1 else remaining[0]


async def test_heartbeats_carry_the_peers_clock_and_readiness(scripted):
    async with agents.connect(scripted.endpoint, "alice", clock=lambda: 42) as node:
        await until(lambda: len(scripted.of("heartbeat")) > 1)
        node.set_not_ready(RuntimeError("x" * 1000))
        await until(lambda: scripted.of("heartbeat")[-1]["not_ready"] == {"alice": "x" * 256})
    assert {beat["clock_us"] for beat in scripted.of("heartbeat")} == {42}


async def test_a_submission_is_repeated_with_its_key_after_a_restart(scripted):
    scripted.answers["submit"] = lambda request: None

    async def restart():
        await until(lambda: scripted.of("submit"))
        scripted.stop()
        scripted.answers["submit"] = lambda request: demand(id=7)
        scripted.start()

    async with agents.connect(scripted.endpoint, "alice") as node, anyio.create_task_group() as tg:
        tg.start_soon(restart)
        assert (await node.submit("bob", **TERMS)).id == 7
    first, second = scripted.of("submit")
    assert (first["key"], first["demand"]) == (second["key"], second["demand"])
    first, second = scripted.of("register")
    assert first["boot"] == second["boot"]


async def test_a_measurement_is_never_sent_twice(scripted):
    scripted.answers["measure"] = lambda request: None

    async def restart():
        await until(lambda: scripted.of("measure"))
        scripted.stop()
        scripted.start()

    async with agents.connect(scripted.endpoint, "alice") as node, anyio.create_task_group() as tg:
        tg.start_soon(restart)
        with pytest.raises(agents.Unreachable, match="measurement"):
            await node.measure(["alice", "egi", "bob"], pairs=10, duration="1s")
    assert len(scripted.of("measure")) == 1


@pytest.mark.parametrize(("code", "registrations"), [("not_registered", 2), ("rate_limited", 1)])
async def test_a_passing_refusal_is_waited_out(scripted, code, registrations):
    scripted.answers["directory"] = in_turn(error(code), {"end_nodes": ["bob"]})
    async with agents.connect(scripted.endpoint, "alice") as node:
        assert await node.discover() == ("bob",)
    assert len(scripted.of("register")) == registrations


@pytest.mark.parametrize(
    ("code", "kind"),
    [
        ("forbidden", agents.Forbidden),
        ("storage_failed", agents.Busy),
        ("rate_limited", agents.Busy),
        ("from_a_newer_daemon", agents.Refused),
    ],
)
async def test_a_refusal_is_typed_and_leaves_the_connection_up(scripted, code, kind):
    scripted.answers["directory"] = lambda request: error(code, "the cause")

    async def time_out_once_repeated():
        await until(lambda: len(scripted.of("directory")) > 1)
        skip_ahead(1000)

    async with agents.connect(scripted.endpoint, "alice") as node, background() as tasks:
        tasks.start_soon(time_out_once_repeated)
        with pytest.raises(kind, match="the cause") as raised:
            await node.discover()
        assert raised.value.code == code
        node.check()


async def test_a_daemon_without_the_calendar_is_not_asked_for_it(scripted):
    asked, period = terms(0, "bob", **TERMS), {"from_us": 0, "until_us": 1}
    needing = [
        requests.Amend(demand=1, instances=2),
        requests.Free(destination="bob", **period),
        requests.GetCalendar(**period),
        requests.GetUsage(first_day="2030-01-01", last_day="2030-01-01", by="node"),
        requests.AddMaintenance(name="pump", components=("egi",), start_us=0, duration_us=1),
        requests.RemoveMaintenance(name="pump"),
        requests.ListMaintenance(),
        requests.Submit(key="key", demand=asked, preempt=True),
        requests.Quote(demand=asked, preempt=True),
    ]
    async with agents.connect(scripted.endpoint, "alice") as node:
        for request in needing:
            what = "preempt" if hasattr(request, "preempt") else request.type
            with pytest.raises(agents.Unsupported, match=f"`{what}` needs .* 'calendar'"):
                await node.connection.request(request)
        await node.connection.request(requests.Quote(demand=asked, preempt=False))
        sent = [each["type"] for each in scripted.received]
        assert [request.type for request in needing if request.type in sent] == ["quote"]
        assert sent.count("quote") == 1

        scripted.stop()
        scripted.answers["register"] = lambda r: scripted.welcome(r) | {"features": ["calendar"]}
        scripted.start()
        await until(lambda: node.connection.registrations == 2)
        for request in needing:
            await node.connection.request(request)


async def test_a_refusal_keeps_its_reason(scripted):
    reason = error("no_capacity") | {"offers": [{"expiry_us": 5, "instances": 2}]}
    scripted.answers["directory"] = lambda request: error("no_capacity") | {"reason": reason}
    async with agents.connect(scripted.endpoint, "alice") as node:
        with pytest.raises(agents.Refused) as raised:
            await node.discover()
    assert raised.value.reason.offers[0].instances == 2


async def test_a_replaced_peer_says_so_and_does_not_fight_back(scripted):
    async with agents.connect(scripted.endpoint, "alice") as node:
        scripted.answers["heartbeat"] = lambda request: error("replaced", "alice is elsewhere")
        with pytest.raises(agents.Replaced, match="elsewhere"):
            await anext(node.incoming())
        with pytest.raises(agents.Replaced):
            await node.discover()
    assert len(scripted.of("register")) == 1


async def test_a_silent_daemon_is_given_up_and_tried_again(scripted):
    scripted.answers["heartbeat"] = lambda request: None
    scripted.dead_after_us = 200_000
    async with agents.connect(scripted.endpoint, "alice") as node:
        await until(lambda: node.connection.registrations >= 2)


async def test_no_daemon_is_an_error_that_names_the_endpoint(scripted):
    scripted.stop()
    with pytest.raises(agents.Unreachable, match=scripted.endpoint):
        async with agents.connect(scripted.endpoint, "alice", connect_timeout_s=0.05):
            pass


async def test_a_refused_registration_is_raised_as_itself(scripted):
    scripted.answers["register"] = lambda request: error("unknown_component", "who is alice?")
    with pytest.raises(agents.Refused, match="who is alice"):
        async with agents.connect(scripted.endpoint, "alice"):
            pass


async def test_a_peer_that_was_let_in_outlasts_the_loss_of_its_name(scripted, caplog):
    scripted.answers["directory"] = lambda request: {"end_nodes": ["bob"]}
    async with agents.connect(scripted.endpoint, "alice") as node:
        scripted.answers["register"] = lambda request: error("unknown_component", "who is alice?")
        scripted.answers["heartbeat"] = lambda request: error("not_registered")
        await until(lambda: len(scripted.of("register")) > 4)
        scripted.answers |= {"heartbeat": scripted.heartbeat, "register": scripted.welcome}
        assert await node.discover() == ("bob",)
    assert caplog.text.count("who is alice?; reconnecting") == 1


async def test_a_key_for_a_daemon_without_keys_is_explained(scripted):
    with pytest.raises(agents.KeyRefused, match="runs without keys"):
        async with agents.connect(scripted.endpoint, key=some_key()):
            pass


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({"endpoint": "127.0.0.1:1", "name": "alice"}, "not an endpoint"),
        ({}, "a name or a key"),
        ({"name": "bob", "key": some_key()}, "belongs to 'alice'"),
        ({"key": some_key("operator")}, "role operator"),
        ({"key": "absent.key"}, "absent.key: No such file"),
        ({"name": "x" * 200}, "name: String should have at most 128"),
    ],
)
async def test_bad_arguments_are_named(scripted, arguments, said):
    with pytest.raises(agents.BadArgument, match=said):
        async with agents.connect(**{"endpoint": scripted.endpoint} | arguments):
            pass


async def test_a_request_too_large_for_the_daemon_is_not_sent(scripted):
    async with agents.connect(scripted.endpoint, "alice") as node:
        with pytest.raises(agents.Refused, match="too_large"):
            await node.measure(["x" * 128] * 1000, pairs=1, duration=1)
    assert not scripted.of("measure")


async def test_a_flood_of_pushes_does_not_starve_heartbeats(scripted):
    seen, beats = [], []
    async with agents.connect(scripted.endpoint, "alice") as node:
        taking = node.on_demand

        def slowly(view):
            taking(view)
            seen.append(len(beats))
            time.sleep(0.001)

        node.on_demand = slowly
        # Counted as they are sent: the scripted daemon may be held up.
        node.not_ready = lambda: beats.append(None) or {}
        scripted.push(pack("from_a_newer_daemon", {}))
        for number in range(300):
            scripted.push_demand(id=number)
        await until(lambda: len(seen) == 300)
    assert len(set(seen)) > 3


async def test_the_programs_error_leaves_the_block_as_itself_and_closes_it(scripted):
    with pytest.raises(ZeroDivisionError):
        async with agents.connect(scripted.endpoint, "alice") as node:
            raise ZeroDivisionError
    with pytest.raises(agents.Closed):
        await node.discover()
