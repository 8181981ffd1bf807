"""A component's return costs only what it can help, and an idle tick nothing. Work is counted."""

from collections import Counter
from random import Random

import pytest

from arqond.controller.admission.repair import Repair
from arqond.demands.record import Record
from arqond.model.demand import Status
from arqond.model.network import Backbone, Egi, EndNode, Junction, Network
from arqond.network.drift import Measurement
from tests.support.core import Core

HUBS = range(6)
# A ring, on which each hub has its own junction and four end nodes.
RING = Network(
    egis={f"e{i}": Egi(f"hub{i}", 400, 0.99, 1000) for i in HUBS},
    junctions={f"j{i}": Junction((f"e{i}",), 0.99) for i in HUBS},
    backbones={f"b{i}": Backbone((f"j{i}", f"j{(i + 1) % 6}"), 300, 0.99, 1000) for i in HUBS},
    end_nodes={f"n{i}{k}": EndNode((f"e{i}",)) for i in HUBS for k in range(4)},
)


@pytest.fixture
def dark():
    """All is down, and every demand suspended."""
    core = Core(RING)
    for i in HUBS:
        core.submit(f"n{i}0", f"n{i}1", instances=5)
        core.submit(f"n{i}2", f"n{(i + 2) % 6}3", instances=5)
    for name in RING.components():
        core.controller.set_fault(name, "off", core.now_us)
    core.settle()
    assert len(core.state.ledger.having[Status.SUSPENDED]) == 12
    return core


@pytest.fixture
def tried(monkeypatch):
    counts, prepare = Counter(), Repair.prepare
    monkeypatch.setattr(
        Repair, "prepare", lambda it, *args: counts.update([it.id]) or prepare(it, *args)
    )
    return counts


@pytest.mark.parametrize("seed", range(6))
def test_each_arrival_resumes_all_that_it_can_and_tries_no_other(dark, tried, seed):
    manager, live = dark.state.network_manager, dark.state.ledger.live
    for name in Random(seed).sample(RING.components(), len(RING.components())):
        before = dict(live)
        tried.clear()
        dark.set_fault(name, None)
        for id, record in live.items():
            ends = record.demand.ends
            can_run = manager.routes(*ends) and not any(map(manager.fault_of, ends))
            assert (record.status is Status.ACCEPTED) == bool(can_run)
            is_helped = name in before[id].agreement.task.path or record != before[id]
            assert is_helped or id not in tried


def test_time_alone_looks_at_no_demand_that_has_no_path(dark, tried, monkeypatch):
    dark.advance(2)
    assert not tried
    monkeypatch.delattr(Record, "suspended_us")
    dark.advance(0.75)
    assert len(dark.state.ledger.having[Status.SUSPENDED]) == 12


def test_a_twin_that_closes_a_loop_helps_a_demand_whose_path_is_too_noisy():
    core = Core(RING)
    record = core.submit("n00", "n30", min_fidelity=0.9)
    used = record.agreement.task.path[3]
    spare = "b0" if used == "b5" else "b5"
    core.set_fault(spare, "off")
    noise = Measurement(fidelity=0.7, fidelity_samples=10_000)
    core.controller.measure_link(used, noise)
    core.settle()
    assert core[record].status is Status.SUSPENDED
    core.set_fault(spare, None)
    assert core[record].status is Status.ACCEPTED
