import random
from collections import Counter, defaultdict
from dataclasses import replace
from itertools import count

import numpy as np
import pytest
from scipy.stats import binom

from arqond.jobs.schedule import bonus_schedule, make_schedule, minimal_schedule
from arqond.model.jobs import Outlook, ScheduleJob
from arqond.model.network import Group
from arqond.model.task import TaskKind
from arqond.scheduler.bonus import gaps
from arqond.scheduler.bonus import phase as bonus
from arqond.scheduler.direct.planner import DirectPlanner
from arqond.scheduler.rules import BrokenRule
from tests.support.schedules import (
    INTERVAL,
    PARTITION,
    agreement,
    booking,
    compute,
    random_task,
    scattered_plan,
    snapshot,
    task,
    verify,
)


def attempts(schedule, bonus):
    rows = np.flatnonzero(schedule.bonus == bonus)
    return [(int(schedule.start_us[row]), schedule.tasks[schedule.task[row]].id) for row in rows]


def shares(schedule):
    return Counter(id for _, id in attempts(schedule, bonus=True))


class Timetable:
    """Every microsecond of every component, spelt out."""

    def __init__(self, interval_us):
        self.interval_us, self.busy, self.starts = interval_us, set(), defaultdict(list)

    def cells(self, task, start):
        return ((name, start + t) for name in task.path for t in range(task.attempt_us))

    def add(self, task, start):
        self.busy.update(self.cells(task, start))
        self.starts[task.id].append(start)

    def fits(self, task, start):
        spacing = task.attempt_us + task.minsep_us
        return (
            start + spacing <= self.interval_us
            and self.busy.isdisjoint(self.cells(task, start))
            and all(abs(start - other) >= spacing for other in self.starts[task.id])
        )


def crowded_plan(rng, interval_us, tasks):
    """Many tasks on each route, and most of the interval free."""
    planner = DirectPlanner(interval_us, PARTITION)
    for id in range(1, tasks + 1):
        planner.admit([replace(random_task(rng, id, calibrations=0), allocation=1)])
    return list(planner.take_changes().values())


@pytest.mark.parametrize("make_plan", [scattered_plan, crowded_plan])
@pytest.mark.parametrize("seed", range(30))
def test_it_is_the_round_robin_tried_at_every_microsecond_and_leaves_no_room(seed, make_plan):
    rng = random.Random(seed)
    plan = make_plan(rng, 300, rng.randint(1, 60))
    order = rng.sample([b.task for b in plan if b.task.id > 0], sum(b.task.id > 0 for b in plan))
    table, expected, served = Timetable(300), [], Counter()
    for booked in plan:
        for start in booked.starts_us.tolist():
            table.add(booked.task, start)
    for now in range(300):
        for waiting in sorted(order, key=served.__getitem__):
            if table.fits(waiting, now):
                table.add(waiting, now)
                served[waiting] += 1
                expected.append((now, waiting.id))

    result = compute(snapshot(plan, 300), {task.id: turn for turn, task in enumerate(order)})

    assert attempts(result.schedule, bonus=True) == expected
    assert not result.cut_off
    assert not any(table.fits(waiting, now) for waiting in order for now in range(300))


def test_a_window_is_found_behind_many_gaps_that_do_not_line_up():
    plan = [
        booking(task(1, "a I1 b", 5, 5, 100), *range(0, 1000, 10)),
        booking(task(2, "c I2 d", 5, 5, 100), *range(5, 1005, 10)),
        booking(task(3, "e I1 J1 I2 f", 5), 1010),
    ]
    assert (1000, 3) in attempts(compute(snapshot(plan, 1015), {1: 0, 2: 1}).schedule, bonus=True)


def like_tasks(count, minsep=0):
    return [booking(task(id, f"a{id} I1 b{id}", 1, minsep), id - 1) for id in range(1, count + 1)]


@pytest.mark.parametrize("minsep", [0, 3, 20])
def test_like_tasks_get_like_shares(minsep):
    got = shares(compute(snapshot(like_tasks(7, minsep), 1000)).schedule)
    assert len(got) == 7
    assert max(got.values()) - min(got.values()) <= 1


def test_the_turn_is_carried_over_when_an_interval_has_room_for_few():
    frozen, turns, total = snapshot(like_tasks(5), 7), {}, Counter()
    for _ in range(10):
        result = compute(frozen, turns)
        turns = result.turns
        total += shares(result.schedule)
    assert total == dict.fromkeys(range(1, 6), 4)


def test_a_newcomer_goes_first_and_the_turns_of_ended_tasks_are_dropped():
    result = compute(snapshot(like_tasks(3), 4), {1: 0, 2: 1, 99: 2})
    assert shares(result.schedule) == {3: 1}
    assert sorted(result.turns, key=result.turns.get) == [1, 2, 3]


def test_a_backbone_task_does_not_take_all_the_free_time():
    plan = [booking(task(1, "a I1 J1 B J3 I3 b"), 0), booking(task(2, "c I1 d"), 1)]
    assert shares(compute(snapshot(plan, 102)).schedule) == {1: 50, 2: 50}


def test_calibrations_get_no_bonus():
    plan = [booking(task(-1, "I1 I2", 4), 3), booking(task(1, "a I1 b"), 0)]
    schedule = compute(snapshot(plan, 10)).schedule
    assert attempts(schedule, bonus=True) == [(start, 1) for start in (1, 2, 7, 8, 9)]


@pytest.mark.parametrize(("cap", "length"), [(1, 3), (3, 3), (4, 4), (50, 50), (10**15, 100)])
def test_the_cap_limits_the_bonus_but_never_the_minimal_attempts(cap, length):
    result = compute(snapshot(like_tasks(3), 100), max_attempts=cap)
    assert (len(result.schedule), result.cut_off) == (length, False)


def test_a_cut_off_after_any_slice_leaves_a_prefix_of_the_work(monkeypatch):
    monkeypatch.setattr(bonus, "_LOOKS_SLICE", 20)
    monkeypatch.setattr(bonus, "_ROWS_SLICE", 7)
    monkeypatch.setattr(gaps, "_ATTEMPTS_SLICE", 10)
    frozen = snapshot(scattered_plan(random.Random(1), 400, 30), 400)
    whole, lengths = compute(frozen).schedule, []
    for allowed in count():
        answers = iter([False] * allowed + [True])
        result = compute(frozen, out_of_time=answers.__next__)
        verify(result.schedule, frozen)
        added = attempts(result.schedule, bonus=True)
        assert attempts(result.schedule, bonus=False) == attempts(whole, bonus=False)
        assert added == attempts(whole, bonus=True)[: len(added)]
        lengths.append(len(added))
        if not result.cut_off:
            break
    assert lengths[0] == 0
    assert lengths[-1] == whole.bonus.sum()
    assert max(np.diff(lengths)) <= 20


def test_bonus_can_be_off():
    job = ScheduleJob(snapshot(like_tasks(2), 100), False, 1000, {})
    assert len(bonus_schedule(job, minimal_schedule(job), lambda: False).schedule) == 2
    job = replace(job, bonus=True)
    assert len(bonus_schedule(job, minimal_schedule(job), lambda: False).schedule) == 100


def test_an_empty_plan_has_an_empty_schedule():
    result = compute(snapshot([], 100))
    assert (len(result.schedule), result.cut_off) == (0, False)


def test_an_interval_of_a_day_keeps_its_microseconds():
    day = 86_400_000_000
    schedule = compute(snapshot([booking(task(1, "a I1 b", day // 4 - 1, 1), 0)], day)).schedule
    assert schedule.start_us.tolist() == [0, day // 4, day // 2, 3 * day // 4]


def test_a_calibration_is_known_by_its_kind_and_not_by_its_id():
    calibration = replace(task(7, "I1"), kind=TaskKind.CALIBRATION)
    assert len(compute(snapshot([booking(calibration, 0)], 10)).schedule) == 1


@pytest.mark.parametrize(("weight", "share"), [(3, 0.75), (1, 0.5), (0, 0)])
def test_a_group_gets_bonus_time_by_its_weight_however_many_demands_it_has(weight, share):
    tasks = task(1, "a I1 b", 2), task(2, "c I1 d", 5), task(3, "e I1 f", 3)
    frozen = snapshot([booking(each, 10 * each.id) for each in tasks], 20_000)
    job = ScheduleJob(frozen, True, 500_000, {}, (Group(("a", "c"), bonus_weight=weight),))
    counts = make_schedule(job).schedule.bonus_attempts()
    assert (2 * counts[0] + 5 * counts[1]) / 20_000 == pytest.approx(share, abs=0.01)


def test_a_paused_task_gets_bonus_attempts_but_only_in_its_window():
    paused = replace(task(2, "c I1 d", 30), pauses=((INTERVAL, INTERVAL),))
    too_long = replace(paused, id=3, attempt_us=95)
    frozen = snapshot([booking(task(1, "a I1 b", 10), 0)], 100)
    agreements = frozen.agreements | {each.id: agreement(each, 100) for each in (paused, too_long)}
    frozen = replace(frozen, agreements=agreements, paused=(too_long, paused))
    schedule = compute(frozen).schedule
    assert [each.id for each in schedule.tasks] == [1, 2]
    assert (schedule.task == 1).any() and schedule.bonus[schedule.task == 1].all()
    later = replace(agreements[2], demand=replace(agreements[2].demand, start_us=500))
    with pytest.raises(BrokenRule, match="without an agreement"):
        compute(replace(frozen, agreements=agreements | {2: later}))


def with_streams(frozen, *ids, setup_us=1000):
    def streaming(each):
        demand = replace(each.demand, stream=True, pairs=1)
        route = replace(each.route, rate_hz=1e6, setup_us=setup_us)
        return replace(each, demand=demand, route=route, mean_packets=10, peak_packet_rate_hz=1e6)

    changed = {id: streaming(frozen.agreements[id]) for id in ids}
    return replace(frozen, agreements=frozen.agreements | changed)


def bonus_runs(schedule, id):
    own = np.array([each.id == id for each in schedule.tasks])[schedule.task] & schedule.bonus
    return list(zip(schedule.start_us[own].tolist(), schedule.end_us()[own].tolist(), strict=True))


def test_a_stream_fills_whole_gaps_but_none_that_set_up_would_take():
    plan = [
        booking(task(1, "a I1 b", 5000, 100), 0),
        booking(task(-1, "I1", 1000, 0, 2), 30_000, 32_500),
    ]
    schedule = compute(with_streams(snapshot(plan, 100_000), 1)).schedule
    assert bonus_runs(schedule, 1) == [(5100, 30_000), (33_500, 99_900)]


def test_a_stream_takes_turns_with_single_attempts_for_equal_time():
    plan = [booking(task(1, "a I1 b", 5000), 0), booking(task(2, "c I1 d", 2000), 5000)]
    schedule = compute(with_streams(snapshot(plan, 10**7), 1)).schedule
    assert schedule.bonus_us_by_task() == pytest.approx([5e6, 5e6], abs=10**7 / 8)
    assert len(bonus_runs(schedule, 1)) <= 5


@pytest.mark.parametrize("seed", range(20))
def test_streams_on_any_channels_pass_the_verifier_wherever_they_are_cut_off(seed, monkeypatch):
    monkeypatch.setattr(bonus, "_LOOKS_SLICE", 20)
    monkeypatch.setattr(bonus, "_ROWS_SLICE", 7)
    rng, plan = random.Random(seed), []
    for each in scattered_plan(rng, 300, 40):
        if not each.task.is_calibration:
            channels = tuple((rng.randrange(2),) for _ in each.task.path)
            times = {"attempt_us": each.task.attempt_us * 1000, "minsep_us": each.task.minsep_us}
            plan.append(
                booking(replace(each.task, channels=channels, **times), *each.starts_us * 1000)
            )
    frozen = replace(snapshot(plan, 300_000), channels={n: 2 for b in plan for n in b.task.path})
    frozen = with_streams(frozen, *rng.sample([*frozen.agreements], len(plan) // 2), setup_us=100)
    whole = compute(frozen).schedule
    verify(whole, frozen)
    assert (whole.length_us != replace(whole, length_us=None).lengths_us()).any()
    answers = iter([False] * rng.randrange(30) + [True])
    verify(compute(frozen, out_of_time=answers.__next__).schedule, frozen)


def steered(outlooks, groups=(), interval_us=10_000):
    frozen = snapshot(like_tasks(len(outlooks)), interval_us)
    job = ScheduleJob(frozen, True, 500_000, {}, groups, dict(enumerate(outlooks, 1)))
    return make_schedule(job)


def test_no_demand_gets_more_bonus_attempts_than_will_very_likely_finish_it():
    result = steered([Outlook(100, 130), Outlook(100, 50), Outlook(10**6, 0)])
    covered, nearly, far = result.schedule.bonus_attempts()
    assert covered == 0
    assert binom.sf(49, nearly + 1, 0.9) > 0.99 and nearly < 80
    assert far == 10_000 - 3 - nearly
    assert result.expected[2] == pytest.approx(0.9 * (nearly + 1))


def test_the_nearer_a_demand_is_to_its_count_the_more_it_gets_but_none_is_starved():
    outlooks = [Outlook(missing, 0) for missing in (20_000, 40_000, 10**9)]
    near, middle, far = steered(outlooks).schedule.bonus_attempts()
    assert near == pytest.approx(4 * middle, rel=0.05)
    assert far == pytest.approx(middle / 16, rel=0.05)


def test_nearness_counts_only_within_a_groups_weight():
    outlooks = [Outlook(missing, 0) for missing in (20_000, 40_000, 10**9)]
    groups = (Group(("a1", "a2"), bonus_weight=1),)
    near, middle, far = steered(outlooks, groups).schedule.bonus_attempts()
    assert near + middle == pytest.approx(far, rel=0.02)
    assert near == pytest.approx(4 * middle, rel=0.05)


def test_a_stream_elsewhere_does_not_blur_the_weights_of_very_short_attempts():
    tasks = task(1, "a I1 b", 1000), task(2, "c I1 d", 1000), task(3, "e I2 f", 5000)
    frozen = with_streams(snapshot([booking(each, 1000 * each.id) for each in tasks], 10**10), 3)
    job = ScheduleJob(frozen, True, 4000, {}, (Group(("a",), bonus_weight=3),))
    heavy, light, _ = make_schedule(job).schedule.bonus_attempts()
    assert heavy == pytest.approx(3 * light, rel=0.01)
