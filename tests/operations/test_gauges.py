from dataclasses import replace

import numpy as np
from prometheus_client.parser import text_string_to_metric_families

from arqond.controller import Controller
from arqond.daemon.metrics.gauges import render
from arqond.model.jobs import ScheduleResult
from arqond.model.network import Egi, EndNode, Network
from arqond.model.schedule import Schedule
from arqond.model.settings import Settings
from arqond.model.task import Task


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
    text = render(replace(overview, published={5: running}), {"hub": -1500}, 50_000).decode()
    families = {family.name: family.samples for family in text_string_to_metric_families(text)}
    shares = {s.labels["component"]: s.value for s in families["arqond_component_bonus_ratio"]}
    assert shares == {"egi": 0.12, "a": 0.12, "b": 0.02, "c": 0.1, "d": 0}
    offsets = [(s.labels, s.value) for s in families["arqond_peer_clock_offset_seconds"]]
    assert offsets == [({"peer": "hub"}, -0.0015)]
