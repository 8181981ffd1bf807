import pickle
import random
from dataclasses import replace

import numpy as np
import pytest

from arqond.jobs.schedule import with_parts
from arqond.model.jobs import ScheduleResult
from arqond.model.schedule import TaskEntry
from arqond.protocol.codec import unpack_from_daemon
from arqond.protocol.schedule import decode_schedule
from tests.support.schedules import booking, compute, scattered_plan, snapshot, task, verify


def parts_of(result, frozen):
    parts = with_parts(result, frozen).parts
    return {name: decode_schedule(unpack_from_daemon(part)) for name, part in parts.items()}


@pytest.mark.parametrize("seed", range(10))
def test_each_attempt_reaches_exactly_the_components_of_its_path(seed):
    frozen = snapshot(scattered_plan(random.Random(seed), 200, 30), 200)
    result = compute(frozen)
    whole, expected = result.schedule, {}
    rows = zip(whole.task, whole.start_us, whole.end_us(), whole.bonus, strict=True)
    for id, (index, *attempt) in enumerate(rows):
        for name in whole.tasks[index].path:
            expected.setdefault(name, []).append((id, whole.tasks[index].path, *attempt))

    got = {}
    for name, part in parts_of(result, frozen).items():
        assert (part.component, part.interval, part.interval_us) == (name, frozen.interval, 200)
        assert all(name in entry.path for entry in part.tasks)
        paths = [part.tasks[index].path for index in part.task]
        got[name] = list(zip(part.id, paths, part.start_us, part.end_us, part.bonus, strict=True))
    assert got == expected


def test_entries_tell_each_component_what_it_needs():
    over_junction = task(5, "a I1 J1 I2 b", minsep=2)
    frozen = snapshot([booking(over_junction, 0), booking(task(-1, "I5 I4", 3), 0)], 10)
    tables = {name: part.tasks for name, part in parts_of(compute(frozen), frozen).items()}

    inner = TaskEntry(5, 1, over_junction.path, ("a", "J1"), 7, 2, 2, 50, 0.9)
    relock = TaskEntry(None, 0, ("I5", "I4"), (), 0, 0, 0, 0, 0.0, calibration="relock-1")
    assert tables == {
        "a": (replace(inner, neighbours=("I1",), session="s5", peer="b", role="source"),),
        "I1": (inner,),
        "J1": (replace(inner, neighbours=("I1", "I2")),),
        "I2": (replace(inner, neighbours=("J1", "b")),),
        "b": (replace(inner, neighbours=("I2",), session="s5", peer="a", role="destination"),),
        "I4": (relock,),
        "I5": (relock,),
    }


def test_a_reloaded_schedule_verifies_and_gives_the_same_bytes():
    frozen = snapshot(scattered_plan(random.Random(0), 200, 30), 200)
    result = compute(frozen)
    columns = {
        name: np.frombuffer(column.tobytes(), column.dtype)
        for name, column in vars(result.schedule).items()
        if isinstance(column, np.ndarray)
    }
    reloaded = replace(pickle.loads(pickle.dumps(result.schedule)), **columns)
    thawed = pickle.loads(pickle.dumps(frozen))

    verify(reloaded, thawed)
    parts = with_parts(ScheduleResult(reloaded, {}), thawed).parts
    assert parts == with_parts(result, frozen).parts


def test_an_empty_schedule_has_no_parts():
    frozen = snapshot([], 10)
    assert parts_of(compute(frozen), frozen) == {}
