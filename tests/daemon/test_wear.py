"""What is written is small, and all of it is read back."""

import re
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest

from arqond.controller.saved import Changes, Progress
from arqond.daemon.store import Store, WriteError, journal, rows
from arqond.model.jobs import ScheduleResult
from arqond.model.schedule import Schedule, Snapshot
from arqond.model.time import SECOND_US
from benchmarks.inputs import INTERVAL_US, agreement_for, task_of
from tests.support.core import assert_holds_all, load_whole
from tests.support.stored import Stored


def irregular(attempts, tasks, longest_us=INTERVAL_US):
    """With no pattern at all in the tasks and the times. Every tenth task is a stream."""
    random = np.random.default_rng(1)
    table = tuple(task_of(n + 1, ("a", "egi", "b"), 1000 + n, 0, 1) for n in range(tasks))
    task = random.integers(tasks, size=attempts, dtype=np.int32)
    starts_us = np.sort(random.integers(longest_us, size=attempts))
    lengths_us = np.where(task % 10, 1000 + task, random.integers(1, 50_000, size=attempts))
    schedule = Schedule(0, longest_us, table, task, starts_us, task % 7 > 0, lengths_us)
    agreements = {each.id: agreement_for(each, INTERVAL_US) for each in table}
    return schedule, Snapshot(0, longest_us, (), agreements, {})


def handed_to_the_kernel():
    """Unlike `write_bytes`, it is counted on any file system."""
    return int(re.search(r"wchar: (\d+)", Path("/proc/thread-self/io").read_text())[1])


@pytest.mark.parametrize("has_lengths", [False, True])
@pytest.mark.parametrize("size", [(0, 1), (1, 1), (999, 300), (999, 2, 86_400 * SECOND_US)])
def test_a_schedule_is_read_back_exactly(size, has_lengths):
    schedule, snapshot = irregular(*size)
    schedule = schedule if has_lengths else replace(schedule, length_us=None)
    found, heading = rows.unpack_schedule(rows.pack_schedule(schedule, snapshot))
    assert heading.agreements == snapshot.agreements
    for name, wanted in vars(schedule).items():
        if isinstance(wanted, np.ndarray):
            np.testing.assert_array_equal(getattr(found, name), wanted, strict=True)
        else:
            assert getattr(found, name) == wanted


def test_half_a_million_irregular_attempts_cost_under_4_mb(tmp_path):
    schedule, snapshot = irregular(500_000, 2500)
    draft = ScheduleResult(schedule, {}, packed=rows.pack_schedule(*irregular(25_000, 2500)))
    full = replace(draft, packed=rows.pack_schedule(schedule, snapshot))
    with closing(Store(tmp_path)) as store:
        store._database.execute("PRAGMA synchronous = OFF")
        for k in range(18):
            if k == 4:
                before = handed_to_the_kernel()
            for each in draft, full:
                store.write(Changes(Progress(1, 0, k + 2, k), schedules={k + 2: each}), True)
    assert len(full.packed) < (handed_to_the_kernel() - before) / 14 <= 4e6


def test_reports_intervals_and_a_registration_rewrite_nothing_else(tmp_path):
    with closing(Stored(tmp_path, keep_usage_days=1)) as wire:
        demand = wire.ask_for()["id"]
        statements = []
        wire.store._database.set_trace_callback(statements.append)
        with patch.object(rows, "REGISTRATION", wraps=rows.REGISTRATION) as registration:
            wire.call("b1", "register", name="b1", role="end_node", boot="second")
        for packets in range(5):
            wire.advance(1)
            wire.report(wire[demand], packets)
        wire.saved()
        assert_holds_all(load_whole(wire.store), wire)
    assert registration.dump_json.call_count == 1
    assert {each.split()[2] for each in statements if " INTO " in each} == {"journal", "schedules"}


def test_the_journal_is_folded_without_loss_even_if_a_write_fails(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "FOLD_BYTES", 20_000)
    with closing(Stored(tmp_path, keep_usage_days=1)) as wire:
        demands = [wire.ask_for(instances=count)["id"] for count in (3, 6, 200)]
        write, full = wire.store.write, sqlite3.OperationalError("the disk is full")

        def fail_first(*arguments):
            with patch.object(journal.zlib, "compress", side_effect=full):
                if arguments[0].records:
                    with pytest.raises(WriteError):
                        write(*arguments)
            write(*arguments)

        monkeypatch.setattr(wire.store._ballast, "reserve", wire.store._ballast._draft.touch)
        monkeypatch.setattr(wire.store, "write", fail_first)
        for packets in range(10):
            wire.advance(1)
            for demand in demands:
                wire.report(wire[demand], packets)
        usage, select = wire.saved().usage, wire.store._database.execute
        assert select("SELECT id FROM tallies").fetchall() == [(demands[-1],)]
        assert select("SELECT count(*) FROM journal").fetchone()[0] <= 5
        assert_holds_all(load_whole(wire.store), wire)
        live = wire[demands[-1]]
    with closing(Store(tmp_path)) as store:
        saved = store.load()
    assert list(map(vars, saved.records)) == [vars(live)]
    assert saved.usage == usage != {}
