"""Streams, shares and channels in both clients, against a scripted daemon."""

import numpy as np
import pytest

import agents
from agents import UNCOUNTED, BadArgument, Declaration, Unsupported, blocking
from arqond.model.features import CALENDAR, CHANNELS, STREAM
from arqond.model.time import TEN_YEARS_US
from arqond.protocol.schedule import encode_schedule
from tests.support.async_time import until
from tests.support.daemon import wait_for
from tests.support.scripted_daemon import demand, schedule, task

pytestmark = pytest.mark.anyio

SHARE = {"share": 0.25, "expiry": "1h", "min_fidelity": 0.8}
STREAMED = {"stream": True, "instances": 10**15, "expiry": "1h", "min_fidelity": 0.8}


@pytest.fixture(autouse=True)
def answers(scripted):
    scripted.features = [CALENDAR, STREAM, CHANNELS]
    accepted = demand(status="accepted", stream=True, instances=10**15)
    scripted.answers |= dict.fromkeys(["submit", "report", "amend"], lambda _: accepted)


@pytest.mark.parametrize(
    ("given", "sent"),
    [((), []), ("stream", ["stream"]), ({"channels", "stream"}, ["stream", "channels"])],
)
def test_the_program_names_its_features(scripted, given, sent):
    with blocking.connect(scripted.endpoint, "alice", features=given) as node:
        assert scripted.of("register")[0]["features"] == list(node.features) == sent


@pytest.mark.parametrize("given", [["streams"], "stream,channels", ["calendar"], True])
def test_an_unknown_feature_is_refused(scripted, given):
    with (
        pytest.raises(BadArgument, match="not a feature; there are 'stream' and 'channels'"),
        blocking.connect(scripted.endpoint, "alice", features=given),
    ):
        pass
    assert scripted.received == []


def test_a_stream_a_share_and_an_amendment_reach_the_wire(scripted):
    with blocking.connect(scripted.endpoint, "alice", features=["stream"]) as node:
        node.submit("bob", **STREAMED)
        node.submit("bob", **SHARE | {"share": np.float32(0.25), "instances": UNCOUNTED})
        node.submit("bob", share=0, min_fidelity=0.8).amend(share=0.5)
    stream, share, idle = (each["demand"] for each in scripted.of("submit"))
    assert (stream["stream"], stream["instances"], share["share"]) == (True, 10**15, 0.25)
    assert (idle["share"], idle.keys() & {"instances", "expiry_us"}) == (0, set())
    assert scripted.of("amend")[0]["share"] == 0.5


@pytest.mark.parametrize(
    ("keywords", "kind", "said"),
    [
        ({"instances": 5}, BadArgument, "instances or a share, not both"),
        ({"stream": False}, BadArgument, "a share is always a stream"),
        ({"stream": "yes"}, BadArgument, "stream: Input should be a valid boolean"),
        ({"share": True}, BadArgument, "share: True is not a number"),
        ({"share": "25%"}, BadArgument, "share: '25%' is not a number"),
        ({"share": float("nan")}, BadArgument, "share: Input should be a finite number"),
        ({"share": None}, TypeError, "'instances', or 'share'"),
        ({"expiry": None}, TypeError, "only a share of 0 may go without"),
    ],
)
async def test_terms_that_make_no_sense_are_not_sent(scripted, keywords, kind, said):
    async with agents.connect(scripted.endpoint, "alice") as node:
        with pytest.raises(kind, match=said):
            await node.submit("bob", **SHARE | keywords)
    assert scripted.of("submit") == []


@pytest.mark.parametrize(("expiry_us", "noted"), [(TEN_YEARS_US, []), (10**9, ["expiry"])])
async def test_an_open_ended_share_is_told_if_the_existing_one_expires(scripted, expiry_us, noted):
    scripted.answers["submit"] = lambda _: demand(share=0, expiry_us=expiry_us)
    async with agents.connect(scripted.endpoint, "alice") as node:
        mine = await node.submit("bob", share=0, min_fidelity=0.8)
    assert [each.term for each in mine.differences] == noted


async def test_an_older_daemon_is_asked_for_nothing_that_it_would_ignore(scripted):
    scripted.features = [CALENDAR]
    async with agents.connect(scripted.endpoint, "alice", features=["stream", "channels"]) as node:
        for ask in (node.submit, node.quote, node.free):
            for word, keywords in {"stream": STREAMED, "share": SHARE}.items():
                with pytest.raises(Unsupported, match=f"`{word}` needs .* feature 'stream'"):
                    await ask("bob", **keywords)
        mine = await node.submit("bob", **STREAMED | {"stream": False})
        with pytest.raises(Unsupported, match="`share` needs"):
            await mine.amend(share=0)
    asked = [each["type"] for each in scripted.received]
    assert [kind for kind in asked if kind in ("submit", "quote", "free", "amend")] == ["submit"]


async def test_an_older_daemon_cannot_take_a_declaration_with_channels(scripted):
    declare = [Declaration(kind="end_node", name="eve", egis=("egi",), channels=4)]
    async with agents.connect(scripted.endpoint, "eve", declare=declare):
        scripted.features = [CALENDAR]
    with pytest.raises(Unsupported, match="`channels` needs"):
        async with agents.connect(scripted.endpoint, "eve", declare=declare):
            pass


def test_packets_are_added_in_bulk_and_bad_numbers_change_nothing(scripted):
    with blocking.connect(scripted.endpoint, "alice", features=["stream"]) as node:
        mine = node.submit("bob", **STREAMED)
        for n in (0, np.int64(10**15 - 1)):
            mine.add_packets(n)
        for n in (-1, 2.0, True, np.True_, "3", None, np.arange(2), 2**60):
            with pytest.raises(BadArgument):
                mine.add_packets(n)
        assert (mine.counted, mine.complete) == (10**15 - 1, False)
        mine.add_packet()
        assert mine.complete
        wait_for(lambda: 10**15 in [each["packets"] for each in scripted.of("report")])


async def test_a_long_attempt_is_joined_late_and_goes_on_until_it_or_its_demand_ends(scripted):
    now_us = 1_400_000
    whole = [schedule(n, [(0, 0, 10**6)], [task(stream=True)], "alice") for n in (1, 2)]
    async with agents.connect(
        scripted.endpoint, "alice", features=["stream"], clock=lambda: now_us
    ) as node:
        mine = await node.submit("bob", **STREAMED)
        attempts = mine.attempts()
        for each in whole:
            scripted.push(encode_schedule(each))
        first = await anext(attempts)
        assert (first.stream, first.start_us, mine.goes_on(first)) == (True, 10**6, True)
        # The loop comes back only after the next attempt has begun.
        now_us = 2_000_500
        second = await anext(attempts)
        assert (mine.goes_on(first), mine.goes_on(second), node.missed_attempts) == (False, True, 0)
        scripted.push_demand(sequence=2, status="terminated")
        await until(lambda: not mine.goes_on(second))
        assert await anext(attempts, None) is None


def test_each_channel_has_an_iterator_of_its_own(scripted):
    tasks = [task(1), task(2, channel=1), task(None, calibration="relock")]
    rows = [(0, 10_000, 20_000), (1, 10_000, 30_000), (2, 30_000, 40_000)]
    with blocking.connect(
        scripted.endpoint, "alice", features=["channels"], clock=lambda: 10**6
    ) as node:
        scripted.push(encode_schedule(schedule(1, rows, tasks, "alice")))
        for channel, demands in {0: [1, None], 1: [2], None: [1, 2, None]}.items():
            attempts = node.attempts(timeout=30, channel=channel)
            assert [next(attempts).demand for _ in demands] == demands
        with pytest.raises(BadArgument, match="channel: -1 is not from 0"):
            node.attempts(channel=-1)


async def test_a_channel_cannot_be_awaited_without_the_feature(scripted):
    async with agents.connect(scripted.endpoint, "alice") as node:
        with pytest.raises(BadArgument, match="channel 1 needs connect"):
            node.attempts(channel=1)
