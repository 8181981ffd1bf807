import time
from contextlib import ExitStack
from dataclasses import replace
from itertools import count, islice, permutations
from random import Random

from arqond.controller.events import DemandChanged
from arqond.files.config import read_config
from arqond.files.network import read_network
from arqond.model.network import Kind
from arqond.simulation.engine.simulation import Simulation
from arqond.simulation.engine.workload import Requester
from arqond.simulation.engine.world import World
from arqond.simulation.scenario.catalogue import Application
from tests.support.daemon import Daemon
from tests.support.patience import PROCESS_S, patient
from tests.support.scenarios import TWIN_BACKBONES

NETWORK = TWIN_BACKBONES + 'carol = { egis = ["egi-a"] }\ndave = { egis = ["egi-b"] }\n'
END_NODES = ["alice", "bob", "carol", "dave"]
COMPONENTS = ["hub-a", "hub-b", "junction-a", "junction-b", "fast", "slow"]
TERMS = ["pairs", "window_us", "min_fidelity", "minsep_us", "instances", "expiry_us"]


def applications(random):
    for _ in range(40):
        yield Application(
            pairs=(pairs := random.choice([1, 2, 6])),
            window_s=1,
            min_fidelity=random.choice([0.6, 0.8, 0.8, 0.95]),
            minsep_s=random.choice([0, 0.5]),
            instances=random.randrange(5000, 40_000) // pairs,
            expiry_s=random.randrange(12, 30) * 3600,
            resubmit_s=3e8,
        )


def about_an_hour_s():
    """An interval that does not end during the test, or the two could decide in different ones."""
    return next(each for each in count(3600) if each - time.time() % each > 2 * PROCESS_S)


@patient
def test_the_simulator_and_the_live_daemon_decide_alike(tmp_path):
    random, live, sessions = Random(1), [], []
    tables = {"scheduling": {"interval_s": about_an_hour_s()}, "health": {"heartbeat_s": 1}}
    with Daemon(tmp_path, NETWORK, **tables) as daemon, ExitStack() as stack:
        for name in COMPONENTS:
            stack.enter_context(daemon.peer(name, "component"))
        peers = {name: stack.enter_context(daemon.peer(name)) for name in END_NODES}
        settings = read_config(daemon.config).settings()
        # The simulator's clock begins at zero, a whole number of intervals before.
        zero_us = time.time_ns() // 1000 // settings.interval_us * settings.interval_us
        for application in applications(random):
            ends = random.choice([*permutations(END_NODES, 2)])
            session = Requester(*ends, application, Kind.EGI, time.time_ns() // 1000 - zero_us)
            demand, peer = session.demand(zero_us + session.first_us), peers[session.source]
            terms = {term: getattr(demand, term) for term in TERMS}
            view = peer.submit(session.destination, **terms)
            if view["status"] == "registered":
                view = peer.await_status(view["id"], "accepted", "rejected", "failed")
            live.append(view)
            sessions.append(session)

    world = World(read_network(daemon.network), sessions, [], true_rate_factor=1, seed=1)
    events = Simulation(replace(settings, zero_us=zero_us), world, range(2)).events()
    decisions = (e.record for e in events if isinstance(e, DemandChanged) and e.is_decision)
    simulated = list(islice(decisions, len(sessions)))
    shift = zero_us // settings.interval_us
    assert [of_record(record, shift) for record in simulated] == [*map(of_view, live)]
    assert {view["status"] for view in live} == {"accepted", "rejected", "failed"}


def of_record(record, shift):
    if not record.agreement:
        return record.status, record.reason.code, record.reason.message
    task = record.agreement.task
    covered = task.first_interval + shift, task.last_interval + shift
    return record.status, list(task.path), task.attempt_us, task.allocation, covered


def of_view(view):
    if not (agreed := view.get("agreement")):
        return view["status"], view["reason"]["code"], view["reason"]["message"]
    covered = agreed["first_interval"], agreed["last_interval"]
    return (
        view["status"],
        agreed["path"],
        agreed["attempt_us"],
        agreed["attempts_per_interval"],
        covered,
    )
