"""What an end node says of the attempts that it ran, and when it says nothing."""

from contextlib import asynccontextmanager

import anyio
import numpy as np
import pytest

import agents
from agents import BadArgument, Declaration, Unsupported, blocking
from arqond.model.features import STREAM, WAITING, YIELD
from arqond.protocol.schedule import encode_schedule
from tests.support.async_time import until
from tests.support.daemon import wait_for
from tests.support.scripted_daemon import demand, schedule, task

pytestmark = pytest.mark.anyio

SECOND = 1_000_000
THIRDS = [(0, start, start + 300_000) for start in (0, 350_000, 700_000)]
FIELDS = ("packets", "attempts", "generation_us", "through_us")


@pytest.fixture(autouse=True)
def answers(scripted, monkeypatch):
    # The tests' clock jumps, which shows only on waking.
    monkeypatch.setattr("agents.pacing.LONGEST_SLEEP_US", 2000)
    monkeypatch.setattr("agents.client.reporter.LONGEST_SLEEP_US", 2000)
    scripted.features = [STREAM, YIELD]
    scripted.answers["report"] = lambda request: demand(request["demand"], sequence=0)
    holding(scripted, {})


def holding(scripted, *fields):
    live = [
        demand(n, status="accepted", instances=10**6) | each for n, each in enumerate(fields, 1)
    ]
    scripted.answers["list_demands"] = lambda request: {"demands": live, "more": False}


def snapshots(scripted, demand_id=1):
    """Without repeats, and without the one that may come before the first attempt's interval."""
    reports = [each for each in scripted.of("report") if each["demand"] == demand_id]
    said = (tuple(map(each.get, FIELDS)) for each in reports if "attempts" in each)
    return [each for each in dict.fromkeys(said) if each[-1] > SECOND]


class Program:
    """Sets the clock as it goes. An attempt is due 50 ms ahead."""

    def __init__(self):
        self.now_us = 950_000

    async def take(self, attempts, start_us):
        self.now_us = max(self.now_us, start_us - 50_000)
        attempt = await anext(attempts)
        assert attempt.start_us == start_us
        return attempt

    async def run(self, attempts, work, *intervals):
        """Runs each attempt of the intervals to just before its end, and then does the work."""
        for start_us in (n * SECOND + start for n in intervals for _, start, _ in THIRDS):
            self.now_us = (await self.take(attempts, start_us)).end_us - 1000
            work()


@asynccontextmanager
async def running(scripted, schedules=None):
    program = Program()
    async with agents.connect(
        scripted.endpoint, "alice", features=["stream", "channels"], clock=lambda: program.now_us
    ) as node:
        schedules = schedules or [schedule(n, THIRDS, component="alice") for n in (1, 2, 3)]
        for each in schedules:
            scripted.push(encode_schedule(each))
        await until(lambda: len(scripted.of("ack_schedule")) == len(schedules))
        yield program, node, node.demand(1)


def streaming():
    return [schedule(n, THIRDS, [task(stream=True)], "alice") for n in (1, 2, 3)]


@pytest.mark.parametrize("of_the_node", [False, True])
async def test_a_snapshot_waits_for_the_last_packet_and_leaves_out_the_next(scripted, of_the_node):
    async with running(scripted) as (program, node, mine):
        attempts = (node if of_the_node else mine).attempts()
        await program.run(attempts, lambda: mine.add_packets(0), 1)
        program.now_us = 2_000_500
        await node.reporter.report_now(mine)
        assert snapshots(scripted) == []
        mine.add_packet()
        # That was too late for the first attempt of the next interval.
        program.now_us = (await program.take(attempts, 2_350_000)).end_us
        mine.add_packet()
        await until(lambda: snapshots(scripted) and scripted.of("report")[-1]["packets"] == 2)
        await program.take(attempts, 2_700_000)
        program.now_us = 2_900_000
        await program.take(attempts, 3_000_000)
        program.now_us = 3_000_001
        await until(lambda: len(snapshots(scripted)) == 2)
    assert snapshots(scripted) == [(1, 3, 3 * 299_900, 2 * SECOND), (2, 5, 5 * 299_900, 3 * SECOND)]


async def last_word(scripted, work, *, stream=False):
    """The last snapshot of a program that runs two intervals, and holds an attempt of a third."""
    holding(scripted, {"stream": stream})
    async with running(scripted, streaming() if stream else None) as (program, _, mine):
        attempts, turns = mine.attempts(), iter(range(6))
        await program.run(attempts, lambda: work(mine, next(turns)), 1, 2)
        await program.take(attempts, 3 * SECOND)
        program.now_us = 3 * SECOND
    return next((each for each in snapshots(scripted) if each[-1] == 3 * SECOND), None)


@pytest.mark.parametrize(
    ("work", "packets"),
    [
        pytest.param(lambda d, n: n == 1 and d.add_packet(), 1, id="one packet"),
        pytest.param(lambda d, n: d.add_packets(0), 0, id="a dead path"),
        pytest.param(lambda d, n: None, None, id="may report at the end"),
        pytest.param(lambda d, n: n == 2 and d.add_packets(2), None, id="saves them up"),
        pytest.param(lambda d, n: d.report(n), None, id="gives totals"),
    ],
)
async def test_only_a_program_that_adds_as_it_goes_gives_evidence(scripted, work, packets):
    expected = None if packets is None else (packets, 6, 6 * 299_900, 3 * SECOND)
    assert await last_word(scripted, work) == expected


@pytest.mark.parametrize(("every", "packets"), [(1, 600), (3, 200), (4, None)])
async def test_a_stream_is_not_judged_while_it_may_hold_packets_back(scripted, every, packets):
    said = await last_word(
        scripted, lambda d, n: (n + 1) % every or d.add_packets(100), stream=True
    )
    assert said == (packets and (packets, 6, 6 * 299_900 - 2000, 3 * SECOND))


async def test_an_older_daemon_gets_packets_alone_and_totals_are_refused(scripted):
    scripted.features = []
    assert await last_word(scripted, lambda d, n: d.add_packet()) is None
    assert scripted.of("report")[-1]["packets"] == 6
    async with agents.connect(scripted.endpoint, "alice") as node:
        with pytest.raises(Unsupported, match=r"`attempts` needs .* 'yield'"):
            node.demand(1).report(1, attempts=1, through_us=0)
        with pytest.raises(Unsupported, match=r"`explain` needs .* 'yield'"):
            await node.explain(1)


@pytest.mark.parametrize("habit", ["none", "spawns", "adds early", "adds between", "batches"])
async def test_one_sign_of_another_way_of_working_ends_the_evidence(scripted, habit):
    async with running(scripted) as (program, node, mine):
        attempts = mine.attempts()
        await program.run(attempts, mine.add_packet, 1)
        attempt = await program.take(attempts, 2 * SECOND)
        if habit == "adds early":
            mine.add_packet()
        if habit == "batches":
            await anext(node.batches())
        if habit != "spawns":
            program.now_us = attempt.end_us - 1000
        with pytest.raises(TimeoutError), anyio.fail_after(0):
            await anext(attempts)
        if habit == "adds between":
            mine.add_packet()
        program.now_us = 3 * SECOND
    assert (3 * SECOND in [each[-1] for each in snapshots(scripted)]) == (habit == "none")


async def test_a_program_that_leaves_its_loop_runs_no_more_attempts(scripted):
    async with running(scripted) as (program, _, mine):
        await program.run(mine.attempts(), mine.add_packet, 1)
        program.now_us = 3 * SECOND
        await until(lambda: (3, 3, 3 * 299_900, 3 * SECOND) in snapshots(scripted))


async def test_a_stream_counts_from_its_late_start_and_across_a_change_of_channel(scripted):
    holding(scripted, {"stream": True})
    whole = [
        schedule(n, [(0, 0, SECOND)], [task(stream=True, channel=n - 1)], "alice") for n in (1, 2)
    ]
    async with running(scripted, whole) as (program, node, mine):
        program.now_us = 1_400_000
        first, second = node.attempts(channel=0), node.attempts(channel=1)
        await anext(first)
        await program.take(second, 2 * SECOND)
        for attempts, packets in ((first, 60), (second, 100)):
            program.now_us = (program.now_us // SECOND + 1) * SECOND
            mine.add_packets(packets)
            with pytest.raises(TimeoutError), anyio.fail_after(0):
                await anext(attempts)
            await until(lambda: program.now_us in [each[-1] for each in snapshots(scripted)])
    assert snapshots(scripted) == [(60, 1, 600_000, 2 * SECOND), (160, 2, 1_599_900, 3 * SECOND)]


@pytest.mark.parametrize("counted", [True, False])
async def test_a_restart_counts_on_if_the_earlier_run_counted(scripted, counted):
    efforts = {"alice": {"attempts": 40, "generation_us": 7, "through_us": 0}} if counted else {}
    holding(scripted, {"reported": {"alice": 20}, "efforts": efforts})
    async with running(scripted) as (program, _, mine):
        await program.run(mine.attempts(), mine.add_packet, 1)
        program.now_us = 2 * SECOND
    assert snapshots(scripted) == [(23, 43, 7 + 3 * 299_900, 2 * SECOND)] * counted


async def test_a_dead_path_is_told_for_an_application_that_was_prompt_before(scripted):
    holding(scripted, {"session": "qkd"}, {"session": "qkd"}, {"session": "other"})
    tasks = [task(1), task(2), task(3)]
    rows = [(n, start, end) for n, (_, start, end) in enumerate(THIRDS)]
    async with running(scripted, [schedule(n, rows, tasks, "alice") for n in (1, 2)]) as ran:
        program, node, mine = ran
        attempts = node.attempts()
        await program.run(attempts, lambda: mine.counted or mine.add_packet(), 1)
        await program.take(attempts, 2 * SECOND)
        program.now_us = 2 * SECOND
        await until(lambda: snapshots(scripted, 2))
    assert (snapshots(scripted, 2), snapshots(scripted, 3)) == ([(0, 1, 299_900, 2 * SECOND)], [])


async def test_the_programs_own_totals_replace_the_clients(scripted):
    async with running(scripted) as (program, _, mine):
        attempts = mine.attempts()
        await program.run(attempts, mine.add_packet, 1)
        mine.report(1, attempts=np.int64(2), through_us=1_700_000)
        await program.run(attempts, mine.add_packet, 2, 3)
    assert (snapshots(scripted), mine.counted) == ([(1, 2, None, 1_700_000)], 9)


def test_totals_that_cannot_be_true_are_refused(scripted):
    holding(scripted, {"stream": True})
    good = {"attempts": 5, "generation_us": 900, "through_us": 2 * SECOND}
    with blocking.connect(scripted.endpoint, "alice", clock=lambda: 2 * SECOND) as node:
        mine = node.demand(1)
        mine.report(3, **good)
        for wrong, said in [
            ({"attempts": None}, "go together"),
            ({"through_us": None}, "go together"),
            ({"generation_us": None}, "give their generation_us"),
            ({"attempts": 6.0}, "attempts is a whole number"),
            ({"attempts": True}, "attempts is a whole number"),
            ({"generation_us": -1}, "generation_us is a whole number"),
            ({"attempts": 4}, "attempts cannot fall from 5 to 4"),
            ({"through_us": 3 * SECOND}, "1000000 us ahead"),
        ]:
            with pytest.raises(BadArgument, match=said):
                mine.report(9, **good | wrong)
        wait_for(lambda: snapshots(scripted))
    assert (snapshots(scripted), mine.counted) == ([(3, 5, 900, 2 * SECOND)], 3)


def test_a_blocking_program_is_counted_too(scripted):
    now = [950_000]
    with blocking.connect(scripted.endpoint, "alice", clock=lambda: now[0]) as node:
        scripted.push(encode_schedule(schedule(1, THIRDS, component="alice")))
        mine = node.demand(1)
        for attempt in mine.attempts(timeout=30):
            now[0] = min(attempt.end_us, 2 * SECOND - 1)
            mine.add_packet()
            if attempt.id == 2:
                break
        # Only now, since an interval that ends with an attempt in hand is reported with the next.
        now[0] = 2 * SECOND
        wait_for(lambda: snapshots(scripted))
    assert snapshots(scripted) == [(3, 3, 3 * 299_900, 2 * SECOND)]


@pytest.mark.parametrize(
    ("key", "kind", "other"),
    [
        ("memory_s", "junction", "egi"),
        ("swap_fidelity", "junction", "backbone"),
        ("delay_s", "backbone", "junction"),
        ("delay_s", "egi", "end_node"),
    ],
)
async def test_the_waiting_keys_need_their_kind_and_a_daemon_that_has_them(
    scripted, key, kind, other
):
    def connect(kind):
        declared = Declaration(kind=kind, name="new", **{key: 0.5})
        return agents.connect(scripted.endpoint, "new", declare=[declared])

    with pytest.raises(BadArgument, match=f"{key} is a key of .*{kind}.* not of the {other} new"):
        async with connect(other):
            pass
    with pytest.raises(Unsupported, match=f"`{key}` needs .* 'waiting'"):
        async with connect(kind):
            pass
    scripted.features = [WAITING]
    async with connect(kind):
        assert scripted.of("register")[-1]["declare"][0][key] == 0.5
