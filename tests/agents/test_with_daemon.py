"""Clients and agents against the real daemon, with keys."""

import re
import time
from contextlib import asynccontextmanager
from itertools import permutations

import anyio
import pytest
import zmq

import agents
from agents import blocking, to_datetime
from agents.client.terms import terms
from agents.concurrency import background
from agents.examples.switch import SwitchDriver
from arqond.protocol.credentials import Credentials
from tests.support.async_time import until
from tests.support.daemon import SMALL_NETWORK, Daemon, wait_for
from tests.support.stalls import PATIENT_HEALTH

pytestmark = pytest.mark.anyio

PORTS = {"alice": 1, "bob": 2, "carol": 3, "dave": 4}
TERMS = {"instances": 50, "expiry": "10m", "min_fidelity": 0.9, "minsep": "40ms"}
LEAD_S = 0.3
PUBLISHED_S = 1.5
"""How far ahead the peers hold schedules."""


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    # One more published interval, so that peers surely hold some when the daemon is killed.
    tables = {"scheduling": {"offset": 3}, "health": PATIENT_HEALTH}
    # Peers that name no feature must be served as if there were one channel.
    network = re.sub(r"(\[(egi.egi-a|end_node.bob)\])", r"\1\nchannels = 2", SMALL_NETWORK)
    with Daemon(tmp_path_factory.mktemp("daemon"), network, keys=True, **tables) as running:
        yield running


def connect(daemon, name, *features):
    key = daemon.key_file(name)
    return agents.connect(daemon.endpoint, key=key, features=features, connect_timeout_s=30)


class QueuedSwitch(SwitchDriver):
    """Set ahead of time, since a busy host cannot begin every attempt of a millisecond."""

    begin = agents.Driver.begin

    def prepare(self, attempt):
        super().begin(attempt)
        super().end(attempt)


@asynccontextmanager
async def peers(daemon):
    driver = QueuedSwitch({"egi-a": PORTS}, LEAD_S)
    hub = agents.ComponentAgent(driver, daemon.endpoint, key=daemon.key_file("hub-a"))
    async with (
        connect(daemon, "alice") as alice,
        connect(daemon, "bob") as bob,
        connect(daemon, "carol") as carol,
        background() as tasks,
    ):
        await tasks.start(hub.run)
        yield hub, driver.switches["egi-a"], alice, bob, carol


async def collect(attempts, into):
    async for attempt in attempts:
        into.append(attempt)


async def test_the_switch_and_the_server_follow_each_session_from_their_schedules(daemon, stalls):
    sessions = {"alice": "teleport-7", "carol": "qkd-1"}
    at_server, at_clients = [], []

    def unstalled():
        """Any peer may skip an attempt if the host stalled when it was due, or being sent."""
        return [
            attempt
            for attempt in at_server
            if (start_s := attempt.start_us / 1e6) < time.time()
            and not stalls.explain(start_s, LEAD_S, disk=False)
            and not stalls.explain(start_s, PUBLISHED_S)
        ]

    async with peers(daemon) as (_, switch, alice, bob, carol), background() as tasks:
        tasks.start_soon(collect, bob.attempts(LEAD_S), at_server)
        demands = [await n.submit("bob", session=sessions[n.name], **TERMS) for n in (alice, carol)]
        for demand in demands:
            tasks.start_soon(collect, demand.attempts(LEAD_S), at_clients)
            await demand.accepted()
        incoming = bob.incoming()
        served = [await anext(incoming) for _ in demands]
        assert {demand.peer: demand.session for demand in served} == sessions

        with anyio.fail_after(120):
            while len(seen := unstalled()) <= 20 or len({each.session for each in seen}) < 2:
                await anyio.sleep(0.1)
        await until(lambda: switch.settings and switch.settings[-1].start_us >= seen[-1].start_us)
        await until(lambda: len(at_clients) >= len(seen))
        for demand in demands:
            demand.report(50)
            assert (await demand.terminate()).status == "satisfied"
        assert [(await demand.ended()).status for demand in served] == ["satisfied"] * 2

    settings = {setting.start_us: setting for setting in switch.settings}
    twins = {(attempt.interval, attempt.id): attempt for attempt in at_clients}
    for attempt in seen:
        assert attempt.session == sessions[attempt.task.peer] == bob.demand(attempt.demand).session
        assert attempt.session == twins[attempt.interval, attempt.id].session
        assert settings[attempt.start_us][1:] == (attempt.end_us, (PORTS[attempt.task.peer], 2))


async def test_both_ends_follow_an_amendment_and_a_rejected_one_changes_nothing(daemon):
    async with peers(daemon) as (_, _, alice, bob, _):
        asked = terms(alice.now_us(), "bob", **TERMS | {"start": "1h", "expiry": "2h"})
        mine = await alice.submit_terms(asked, "amended")
        await mine.accepted()
        theirs = await anext(bob.incoming())
        attempts = theirs.attempts(LEAD_S)

        await mine.amend(start=0, expiry="10m")
        with anyio.fail_after(60):
            assert (await anext(attempts)).task.revision == mine.agreement.revision > 0
        mine.report(50)
        theirs.report(40)
        await theirs.amend(instances=80)
        await until(lambda: mine.view.instances == 80 and mine.view.packets == 40)
        assert (mine.reason.code, mine.complete, theirs.complete) == ("amended", False, False)
        assert theirs.view.expiry_us == mine.view.expiry_us < asked.start_us

        before = mine.agreement
        with pytest.raises(agents.NotAccepted, match="was not amended"):
            await mine.amend(instances=10**8)
        assert await alice.submit_terms(asked, "amended") is mine
        assert (mine.agreement, mine.view.instances) == (before, 80)
        mine.report(80)
        assert (await mine.terminate()).status == (await theirs.ended()).status == "satisfied"
        with pytest.raises(agents.NotAccepted, match="has ended"):
            await mine.amend(instances=90)


def test_a_blocking_program_books_around_another_while_its_peers_are_away(daemon):
    # Each needs most of the link for its whole window.
    large = {"instances": 75_000, "min_fidelity": 0.9, "start": "24h", "expiry": "24h4m"}

    def joining(name):
        return blocking.connect(daemon.endpoint, key=daemon.key_file(name), connect_timeout_s=30)

    with joining("alice") as alice, joining("carol") as carol:
        first = alice.submit("bob", **large)
        first.accepted(60)
        with pytest.raises(agents.NotAccepted, match=r"reserved from .* book from .* to") as raised:
            carol.submit("bob", **large).accepted(60)
        reason = raised.value.reason
        assert reason.full_from_us < reason.full_until_us <= first.view.expiry_us
        assert reason.earliest_start_us < reason.earliest_expiry_us
        assert reason.in_the_way == ()

        found = carol.free("bob", **large)
        assert min(each.free for each in found.room) < 0.5 < found.room[-1].free
        window = found.windows[0]
        later = {"start": to_datetime(window.from_us), "expiry": to_datetime(window.until_us)}
        second = carol.submit("bob", **large | later)
        second.accepted(60)
        with pytest.raises(agents.NotAccepted, match="was not amended") as raised:
            second.amend(start="24h", expiry="24h4m")
        assert raised.value.reason.offers
        assert second.view.start_us == window.from_us

        second.amend(start="23h56m", expiry="24h8m", instances=140_000)
        (pause,) = second.pauses
        assert pause.from_us < first.view.start_us + 120 * 10**6 < pause.until_us
        with joining("bob") as bob:
            theirs = bob.demand(second.id)
            assert theirs.pauses == second.pauses
            theirs.amend(instances=10)
            wait_for(lambda: second.view.instances == 10)
        assert [each.terminate().status for each in (first, second)] == ["terminated"] * 2


async def test_both_ends_are_told_while_a_booking_is_at_risk(daemon):
    async with peers(daemon) as (hub, _, alice, bob, _):
        mine = await alice.submit("bob", **TERMS | {"start": "24h", "expiry": "25h"})
        await mine.accepted()
        ends = (mine, await anext(bob.incoming()))
        hub.host.set_not_ready("relocking")
        await until(lambda: all(end.at_risk for end in ends))
        hub.host.set_ready()
        await until(lambda: not any(end.at_risk for end in ends))
        assert {(end.status, end.reason.code) for end in ends} == {("accepted", "promise_restored")}
        await mine.terminate()


async def test_a_driver_that_is_not_ready_suspends_the_demand_and_its_reports_count(daemon):
    async with peers(daemon) as (hub, _, alice, _, _):
        demand = await alice.submit("bob", **TERMS)
        first = await demand.accepted()
        changes = demand.changes()
        hub.host.set_not_ready("relocking")
        while (view := await anext(changes)).status != "suspended":
            pass
        assert "relocking" in view.reason.message
        hub.host.set_ready()
        hub.host.report("egi-a", pairs=100_000, duration_us=100_000_000)
        await until(lambda: demand.status == "accepted" and demand.agreement.rate_hz < 1200)
        assert demand.agreement.revision > first.revision
        assert not await alice.measure(first.path, fidelity=0.97, fidelity_samples=100)
        assert (await demand.terminate()).status == "terminated"


async def test_two_shares_run_side_by_side_on_two_channels(daemon):
    class Source(agents.Driver):
        features, lead_us = ("channels", "stream"), 300_000

        def prepare(self, attempt):
            at_hub.append(attempt)

    def overlapping(attempts):
        return any(
            (one.channel, other.channel) == (0, 1)
            and one.start_us < other.end_us
            and other.start_us < one.end_us
            for one, other in permutations(attempts, 2)
        )

    at_hub, at_server = [], []
    hub = agents.ComponentAgent(Source(), daemon.endpoint, key=daemon.key_file("hub-a"))
    async with (
        connect(daemon, "alice", "stream") as alice,
        connect(daemon, "bob", "stream", "channels") as bob,
        connect(daemon, "carol", "stream") as carol,
        background() as tasks,
    ):
        await tasks.start(hub.run)
        tasks.start_soon(collect, bob.attempts(LEAD_S), at_server)
        wanted = {"share": 0.75, "expiry": "10m", "min_fidelity": 0.9}
        shares = [await node.submit("bob", **wanted) for node in (alice, carol)]
        assert {(await each.accepted()).channels for each in shares} == {(0, 0, 0), (0, 1, 1)}
        await until(lambda: overlapping(at_hub) and overlapping(at_server))
        for each in shares:
            each.add_packets(10**12)
            assert (await each.terminate()).reported[each.view.source] == 10**12


async def test_a_stream_needs_the_feature_at_the_other_end(daemon):
    async with peers(daemon), connect(daemon, "dave", "stream") as dave:
        demand = await dave.submit("bob", stream=True, **TERMS)
        with pytest.raises(agents.NotAccepted) as raised:
            await demand.accepted()
        assert (demand.status, raised.value.reason.code) == ("failed", "peer_lacks_feature")


async def test_peers_run_on_and_return_by_themselves_after_a_kill(daemon, stalls):
    attempts = []
    async with peers(daemon) as (hub, switch, alice, bob, _), background() as tasks:
        demand = await alice.submit("bob", **TERMS)
        tasks.start_soon(collect, demand.attempts(LEAD_S), attempts)
        await until(lambda: attempts)
        daemon.kill()
        killed_s, before = time.time(), (len(attempts), len(switch.settings))

        def ran_on():
            return len(attempts) > before[0] and len(switch.settings) > before[1]

        await until(lambda: ran_on() or time.time() > killed_s + PUBLISHED_S)
        assert ran_on() or stalls.could_delay(killed_s - PUBLISHED_S, time.time(), PUBLISHED_S)

        demand.report(7)
        tasks.start_soon(anyio.to_thread.run_sync, daemon.start)
        assert await alice.discover() == ("bob",)
        await until(lambda: demand.view.reported.get("alice") == 7)
        back_us = alice.now_us() + 1_000_000
        await until(lambda: min(attempts[-1].start_us, switch.settings[-1].start_us) > back_us)
        assert [peer.connection.registrations for peer in (hub, alice, bob)] == [2, 2, 2]
        await demand.terminate()
    assert len({(attempt.interval, attempt.id) for attempt in attempts}) == len(attempts)
    assert hub.executor.failures == 0


@pytest.mark.parametrize(
    ("fault", "said"),
    [
        ("no key", "asks for a key file"),
        ("a stranger's key", "not enrolled"),
        ("another daemon's key", "made for another daemon"),
        ("another's name", "is for the end_node alice"),
    ],
)
async def test_a_refused_key_is_explained(daemon, fault, said):
    public, secret = (key.decode() for key in zmq.curve_keypair())
    changes = {
        "a stranger's key": {"public_key": public, "secret_key": secret},
        "another daemon's key": {"server_key": public},
        "another's name": {"name": "bob"},
    }
    real = Credentials.read(daemon.key_file("alice"))
    key = real.model_copy(update=changes[fault]) if fault in changes else None
    with pytest.raises(agents.KeyRefused, match=said):
        async with agents.connect(daemon.endpoint, None if key else "alice", key=key):
            pass


async def test_a_peer_is_told_when_it_is_replaced_and_when_its_key_is_revoked(daemon):
    async with connect(daemon, "dave") as old, connect(daemon, "dave") as new:
        with pytest.raises(agents.Replaced):
            await anext(old.incoming())
        revoked = daemon.keys("revoke", "dave")
        assert revoked.exit_code == 0, revoked.stderr
        with pytest.raises(agents.KeyRefused, match="revoked"):
            await anext(new.incoming())
