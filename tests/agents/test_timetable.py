"""Which attempts are due, with time as an argument."""

import gc
import random
import weakref
from itertools import pairwise

import pytest

from agents.timetable import Cursor, Timetable, attempts_of
from tests.support.scripted_daemon import schedule, task

SECOND = 1_000_000


def everything(task):
    return True


def holding(*schedules):
    timetable = Timetable()
    for each in schedules:
        timetable.add(each)
    return timetable


def random_schedules(chance):
    for interval in range(1, 5):
        for component in ("egi", "egi-2"):
            starts = sorted(chance.sample(range(0, SECOND, 1000), chance.choice([0, 1, 40])))
            rows = [(chance.randrange(2), start, start + 1000) for start in starts]
            yield schedule(interval, rows, [task(1), task(2)], component)


@pytest.mark.parametrize("batch_us", [0, 100_000])
@pytest.mark.parametrize("seed", range(5))
def test_on_a_steady_clock_every_attempt_comes_once_and_a_lead_ahead(seed, batch_us):
    schedules = list(random_schedules(random.Random(seed)))
    cursor, now_us, got = Cursor(holding(*schedules), everything, 0, 50_000, batch_us), 0, []
    while (now_us := cursor.due_us(now_us)) is not None:
        assert cursor.take(now_us - 1) == []
        batch = cursor.take(now_us)
        assert all(50_000 <= a.start_us - now_us <= 50_000 + batch_us for a in batch)
        got += batch
    assert [a.start_us for a in got] == sorted(a.start_us for a in got)
    expected = [attempt for each in schedules for attempt in attempts_of(each)]
    assert (len(got), set(got), cursor.missed) == (len(expected), set(expected), 0)


@pytest.mark.parametrize("seed", range(20))
def test_no_step_pause_or_repeat_yields_a_stale_ended_or_doubled_attempt(seed):
    chance = random.Random(seed)
    schedules, timetable = list(random_schedules(chance)), Timetable()
    cursor = Cursor(timetable, everything, 0, 50_000, chance.choice([0, 100_000]))
    now_us, got = SECOND, []
    for _ in range(300):
        now_us += chance.choices([20_000, 400_000, -500_000], [30, 1, 1])[0]
        timetable.add(chance.choice(schedules))
        if chance.random() < 0.005:
            timetable.ended = {2}
        batch = cursor.take(now_us)
        assert all(a.start_us >= now_us and a.demand not in timetable.ended for a in batch)
        got += batch
    assert 0 < len(got) == len(set(got))


def test_attempts_that_a_step_forward_skipped_still_run_when_it_is_undone():
    timetable = holding(schedule(1, [(0, 0, 10), (0, 500_000, 500_010)]))
    cursor = Cursor(timetable, everything, 0, 50_000)
    assert cursor.take(3600 * SECOND) == cursor.take(3601 * SECOND) == []
    assert cursor.missed == 2
    assert [attempt.id for attempt in cursor.take(1_460_000)] == [1]


def test_a_clock_that_is_behind_the_daemons_runs_nothing_that_is_past():
    timetable = holding(schedule(1, [(0, 0, 10)]))
    cursor = Cursor(timetable, everything, 0, 50_000)
    timetable.compare_clocks(daemon_us=10 * SECOND, now_us=0)
    assert (cursor.take(950_000), cursor.missed) == ([], 1)


def test_a_clock_that_is_ahead_of_the_daemons_loses_no_schedule():
    timetable = holding(schedule(1, []))
    timetable.compare_clocks(daemon_us=0, now_us=10 * SECOND)
    assert timetable.schedules


def test_only_live_attempts_since_the_cursor_began_count_as_missed():
    rows = [(0, 0, 10), (0, 200, 210), (1, 300, 310)]
    timetable = holding(schedule(1, rows, [task(1), task(2)]))
    timetable.ended = {2}
    cursor = Cursor(timetable, everything, SECOND + 100, 1)
    cursor.take(2 * SECOND)
    assert cursor.missed == 1


def test_a_schedule_published_anew_replaces_the_old_one():
    old, new = schedule(1, [(0, 0, 10)]), schedule(1, [(0, 5, 15)])
    timetable = holding(old)
    assert timetable.holds(schedule(1, [(0, 0, 10)]))
    assert not timetable.holds(new)
    timetable.add(new)
    assert timetable.schedules == [new]


def test_a_cursor_keeps_no_forgotten_schedule_alive():
    timetable = holding(schedule(1, [(0, 0, 10)]))
    cursor, held = Cursor(timetable, everything, 0, 1), weakref.ref(timetable.schedules[0])
    cursor.take(0)
    timetable.compare_clocks(2 * SECOND, 2 * SECOND)
    gc.collect(0)
    assert held() is None


def overlapping_schedules(chance):
    """Three channels, each with a stream and an ordinary demand, often starting together."""
    tasks = [task(n, stream=n % 2 == 0, channel=n // 2) for n in range(6)]
    for interval in range(1, 4):
        rows = []
        for channel in range(3):
            cuts = [0, *sorted(chance.sample(range(50_000, SECOND, 50_000), 4)), SECOND]
            rows += [(2 * channel + chance.randrange(2), *span) for span in pairwise(cuts)]
        yield schedule(interval, sorted(rows, key=lambda row: row[1]), tasks)


@pytest.mark.parametrize("joins", [False, True])
@pytest.mark.parametrize("seed", range(10))
def test_a_slow_reader_of_channels_gets_or_misses_each_attempt_once(seed, joins):
    chance = random.Random(seed)
    schedules = list(overlapping_schedules(chance))
    cursor = Cursor(holding(*schedules), everything, 0, 50_000, joins_streams=joins)
    asked_us = [*sorted(chance.sample(range(SECOND // 2, 4 * SECOND), 25)), 5 * SECOND]
    got = [attempt for now_us in asked_us for attempt in cursor.take(now_us)]

    def is_reached(attempt):
        last_us = attempt.end_us - 1 if joins and attempt.stream else attempt.start_us
        return any(attempt.start_us - 50_000 <= now_us <= last_us for now_us in asked_us)

    every = [attempt for each in schedules for attempt in attempts_of(each)]
    assert got == list(filter(is_reached, every))
    assert 0 < cursor.missed == len(every) - len(got)


def test_a_newcomer_joins_the_streams_under_way_unless_their_demands_have_ended():
    tasks = [task(1, stream=True), task(2, stream=True, channel=1), task(3, channel=2)]
    timetable = holding(schedule(1, [(n, 0, SECOND) for n in range(3)], tasks))
    timetable.ended = {2}
    cursor = Cursor(timetable, everything, 1_500_000, 50_000, joins_streams=True)
    assert [attempt.demand for attempt in cursor.take(1_500_000)] == [1]
    assert (cursor.due_us(1_500_000), cursor.missed) == (None, 0)
