from dataclasses import replace

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from arqond.controller import Controller
from arqond.daemon.metrics.census import Census, take_census
from arqond.daemon.metrics.gauges import render
from arqond.daemon.metrics.risks import threatened
from arqond.model.jobs import ScheduleResult
from arqond.model.network import Egi, EndNode, Network
from arqond.model.schedule import Schedule
from arqond.model.settings import Settings
from arqond.model.task import Task
from arqond.network.drift import Measurement
from tests.support.core import Core, Wire


def test_bonus_time_counts_on_every_component_of_its_path_and_minimal_time_on_none():
    tasks = tuple(
        Task(id, path, attempt_us, 0, 1, 0, 9)
        for id, path, attempt_us in (
            (1, ("a", "egi", "b"), 10),
            (2, ("a", "egi", "c"), 100),
            (3, ("c", "egi", "d"), 50),
        )
    )
    task, bonus = np.array([0, 1, 0, 1, 0, 2], np.int32), np.array([0, 0, 1, 1, 1, 0], np.bool_)
    network = Network({"egi": Egi("hub", 1, 1)}, end_nodes=dict.fromkeys("abcd", EndNode(("egi",))))
    running = ScheduleResult(Schedule(5, 1000, tasks, task, np.arange(6) * 100, bonus), {})
    overview = Controller(Settings(1000), network, 5000).view.overview(5000)
    text = render(
        replace(overview, published={5: running}), {"hub": -1500}, 50_000, Census()
    ).decode()
    families = {family.name: family.samples for family in text_string_to_metric_families(text)}
    shares = {s.labels["component"]: s.value for s in families["arqond_component_bonus_ratio"]}
    assert shares == {"egi": 0.12, "a": 0.12, "b": 0.02, "c": 0.1, "d": 0}
    offsets = [(s.labels, s.value) for s in families["arqond_peer_clock_offset_seconds"]]
    assert offsets == [({"peer": "hub"}, -0.0015)]


@pytest.mark.parametrize(
    "trouble",
    [
        lambda wire: wire.set_fault("west", "unplugged"),
        lambda wire: wire.controller.measure_link("west", Measurement(10_000, 10**8)),
        lambda wire: wire.load_network(end_nodes={"a2": EndNode(("west",))}),
    ],
    ids=["down", "slow", "typo"],
)
def test_a_booking_is_threatened_if_it_is_due_within_a_day_and_the_network_fails_it(trouble):
    wire = Wire()

    def counts():
        wire.settle()
        return wire.overview().at_risk, threatened(wire.controller.view, wire.now_us)

    wire.book(80_000, 80_030), wire.book(90_000, 90_030)
    wire.set_fault("a1", "its program is not running")
    assert counts() == (2, 0)
    trouble(wire)
    assert counts() == (2, 1)


def test_bookings_ahead_breaches_and_streams_are_counted_while_they_last():
    core = Core()
    soon = core.submit("a3", "a2", start_us=core.now_us + 5_000_000, expiry_s=60, stream=True)
    running = core.submit(instances=700, expiry_s=12, minsep_us=0)

    def census():
        return take_census(core.controller.view, core.now_us)

    assert census() == Census(ahead=1, streams=1)
    core.controller.measure_link("west", Measurement(100 * 10**4, 10**10))
    core.advance(6)
    assert core[running].is_breached
    assert census()._replace(threatened=0) == Census(breached=1, streams=1)
    for each in soon, running:
        core.controller.terminate(each.id, None, core.now_us)
    assert census() == Census()
