"""The clients as a notebook or a short script uses them: no block, and beside a server."""

import asyncio
import gc
import re
import subprocess
import sys
import threading
from contextlib import ExitStack, suppress

import anyio
import pytest

import agents
from agents import blocking
from tests.support.daemon import Daemon, wait_for
from tests.support.patience import PROCESS_S

TERMS = {"instances": 3, "expiry": "10m", "min_fidelity": 0.9, "minsep": "100ms"}


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    running = Daemon(tmp_path_factory.mktemp("daemon"), keys=True)
    with running, running.peer("hub-a", "component"), running.peer("bob"):
        yield running


@pytest.fixture
def operator(daemon):
    with daemon.peer("op", "operator") as peer:
        yield peer


def connect(daemon, client=blocking, **keywords):
    key = daemon.key_file("alice")
    return client.connect(daemon.endpoint, key=key, connect_timeout_s=60, **keywords)


def programs(operator):
    return next(
        each["beside"] for each in operator.call("nodes")["nodes"] if each["name"] == "alice"
    )


def test_a_notebook_runs_its_own_demand_beside_a_server_that_never_sees_it(daemon, capsys):
    with connect(daemon) as server:
        long_run = server.submit("bob", **TERMS | {"instances": 50})
        long_run.accepted()
        node, ran = connect(daemon, beside=True), []
        demand = node.submit("bob", **TERMS)

        def run(attempt):
            ran.append((attempt.demand, threading.current_thread()))
            return len(ran) % 2 == 0

        assert demand.wait(run=run).status == "satisfied"
        assert ran == [(demand.id, threading.current_thread())] * 6
        assert capsys.readouterr().err.splitlines()[-1] == (
            f"[{'#' * 20}] demand {demand.id}: 3 of 3 packets, satisfied"
        )
        node.close()
        node.close()
        with pytest.raises(agents.Closed):
            node.discover()
        assert (server.demands, server.demand(demand.id)) == ([long_run], None)
        assert next(server.attempts(timeout=60)).demand == long_run.id
        history = server.explain(long_run.id).demand.history
        assert not re.search("suspended|restarted", str(history))
        long_run.terminate()


def test_the_async_client_is_opened_in_one_task_and_closed_in_another(daemon, operator):
    async def cell(awaitable):
        return await awaitable

    async def run(attempt):
        return 1

    loop = asyncio.new_event_loop()
    try:
        node = loop.run_until_complete(cell(connect(daemon, agents, beside="async")))
        for function in (run, lambda attempt: 1):
            demand = loop.run_until_complete(node.submit("bob", **TERMS))
            view = loop.run_until_complete(demand.wait(run=function, progress=False))
            assert (view.status, view.reported["alice"]) == ("satisfied", 3)
        assert programs(operator) == ["async"]
        loop.run_until_complete(node.close())
        assert not asyncio.all_tasks(loop)
    finally:
        loop.close()
    assert programs(operator) == []
    assert repr(node) == "<end node 'alice', beside as 'async': closed>"


def test_a_forgotten_await_is_explained():
    with pytest.raises(AttributeError, match="await connect"):
        agents.connect(name="alice").submit("bob")


@pytest.mark.anyio
async def test_a_connection_that_is_given_up_leaves_nothing_behind(tmp_path):
    before = asyncio.all_tasks()
    with anyio.move_on_after(0.05):
        await agents.connect(f"ipc://{tmp_path}/nobody", "alice", connect_timeout_s=None)
    assert asyncio.all_tasks() == before


@pytest.mark.parametrize("beside", ["", "x" * 65, 2, ["a"]])
def test_beside_is_true_false_or_a_name(beside):
    with pytest.raises(agents.BadArgument, match="beside"):
        agents.connect(name="alice", beside=beside)


def test_only_the_main_program_speaks_for_the_node():
    with pytest.raises(agents.BadArgument, match="only the main program"):
        agents.connect(name="alice", beside=True, discoverable=True)


def test_running_the_first_cell_again_leaves_one_program(daemon, operator):
    node = connect(daemon, beside="mine")
    booked = node.submit("bob", **TERMS | {"start": "1h", "expiry": "2h"})
    booked.accepted()
    with connect(daemon, beside="mine") as node:
        assert [each.id for each in node.demands] == [booked.id]
        assert node.demands[0].terminate().status == "terminated"

    node = connect(daemon, beside=True)
    node = connect(daemon, beside=True)
    gc.collect()
    wait_for(lambda: programs(operator) == [node.program])
    node.close()


def test_a_wait_that_times_out_or_fails_can_be_taken_up_again(daemon):
    with connect(daemon, beside=True) as node:
        demand = node.submit("bob", **TERMS)
        for run in (None, lambda attempt: 0):
            with pytest.raises(TimeoutError):
                demand.wait("50ms", run=run)
        with pytest.raises(agents.BadArgument, match="must return the number"):
            demand.wait(run=lambda attempt: None)
        assert demand.wait(run=lambda attempt: 1).status == "satisfied"


def test_waits_in_quick_succession_run_no_attempt_twice(daemon):
    terms, ran = TERMS | {"instances": 6}, []

    def run(attempt):
        ran.append((attempt.demand, attempt.start_us))
        return 1

    with connect(daemon, beside=True) as node:
        demand = node.submit("bob", **terms)
        while not demand.status.ended:
            with suppress(TimeoutError):
                demand.wait("15ms", run=run, progress=False)

    async def main():
        async with connect(daemon, agents, beside=True) as node:
            demand = await node.submit("bob", **terms)
            while not demand.status.ended:
                with suppress(TimeoutError):
                    await demand.wait("15ms", run=run, progress=False)

    asyncio.run(main())
    assert len(set(ran)) == len(ran) == 12


def test_arguments_in_the_wrong_place_are_explained(daemon):
    with pytest.raises(agents.BadArgument, match="not an endpoint"):
        blocking.connect(5570, "alice")
    with connect(daemon, beside=True) as node:
        demand = node.submit("bob", **TERMS)
        with pytest.raises(agents.BadArgument, match="a duration is seconds"):
            demand.wait(lambda attempt: 1)
        demand.terminate()


def test_the_bar_follows_the_other_ends_count(daemon, capsys):
    with connect(daemon, beside=True) as node, ExitStack() as stack:
        carol = stack.enter_context(daemon.peer("carol"))
        demand = node.submit("carol", **TERMS)
        demand.accepted()
        demand.report(3)
        waiting = threading.Thread(target=demand.wait)
        waiting.start()
        for packets in (2, 3):
            wait_for(lambda: " packets, accepted" in capsys.readouterr().err)
            carol.call("report", demand=demand.id, packets=packets)
        waiting.join()
        assert "3 of 3 packets, satisfied" in capsys.readouterr().err


FORKING = """
import os, sys
import agents
from agents.blocking import connect

def join():
    return connect(sys.argv[1], key=sys.argv[2], beside=True, connect_timeout_s=60)

with join() as node:
    if not (child := os.fork()):
        try:
            node.discover()
        except agents.Closed as error:
            print(error)
        # Never closed: the count must go out as the child exits.
        demand = join().submit("bob", instances=5, min_fidelity=0.9, expiry="10m")
        demand.accepted()
        demand.report(1)
        demand.report(2)
        print(demand.id)
        sys.exit()
    assert os.waitpid(child, 0)[1] == 0
    print(*node.discover(), node._node.connection.registrations)
"""


def test_a_forked_child_opens_its_own_connection_and_leaves_its_parents_alone(daemon, operator):
    command = [sys.executable, "-W", "ignore::DeprecationWarning", "-c", FORKING]
    result = subprocess.run(
        [*command, daemon.endpoint, daemon.key_file("alice")],
        capture_output=True,
        text=True,
        timeout=PROCESS_S,
    )
    assert (result.returncode, result.stderr) == (0, "")
    refusal, demand, parents = result.stdout.splitlines()
    assert "belongs to the parent process" in refusal
    assert parents == "bob 1"
    assert operator.call("terminate", demand=int(demand))["reported"] == {"alice": 2}
    assert programs(operator) == []


def test_everything_shows_as_a_table_in_which_text_stays_text(daemon):
    session = "<script>$x$\x1b[2J"
    with connect(daemon, beside="<b>") as node:
        demand = node.submit("bob", session=session, **TERMS)
        agreement = demand.accepted()
        # Each takes about two thirds of the link.
        too_much = TERMS | {"instances": 140_000, "minsep": 0, "start": "1h", "expiry": "70m"}
        (large := node.submit("bob", **too_much)).accepted()
        with pytest.raises(agents.NotAccepted) as rejected:
            node.submit("bob", **too_much).accepted()
        quote = node.quote("bob", **too_much)
        expected = [
            (node, "connected"),
            (node.demands, "0 of 3"),
            (demand, "alice > egi-a > bob"),
            (demand.view, "0 of 3"),
            (agreement, "an interval"),
            (quote, "would fit with"),
            (node.quote("bob", **too_much | {"instances": 10**6}), "needs at least"),
            (quote.reason, quote.reason.code),
            (rejected.value, "would fit with"),
            (node.capabilities("bob"), "2,000"),
            (node.free("bob", **TERMS), "would fit"),
            (demand.explain(), "attempts scheduled"),
        ]
        for shown, words in expected:
            html, text = shown._repr_html_(), shown._repr_mimebundle_()["text/plain"]
            assert html.startswith("<table") and words.replace(">", "&gt;") in html
            assert words in text and text == agents.table(shown)
            assert not any(each in html for each in ("<script", "<b>", "\x1b"))
        assert "&lt;script&gt;$x$\\x1b[2J" in node._repr_html_()
        assert "would fit with" in rejected.value._render_traceback_()[1]

        # What a table offers can be typed back in.
        for keywords in re.findall("would fit with +(.*)", agents.table(quote)):
            assert node.quote("bob", **too_much | eval(f"dict({keywords})")).status == "accepted"
        demand.terminate(), large.terminate()
    assert "closed" in node._repr_html_()
