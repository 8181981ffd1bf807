import pickle
import random
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom

from arqond.jobs import schedule as jobs
from arqond.model.jobs import ScheduleJob, ScheduleResult
from arqond.model.schedule import Schedule
from arqond.model.time import SECOND_US, last_whole_interval
from arqond.scheduler.rules import BrokenRule
from arqond.scheduler.verifier import Verifier
from tests.support.schedules import INTERVAL, agreement, booking, compute, snapshot, task, verify

ONE = task(1, "a I1 b", attempt=2, minsep=3, allocation=2)
TWO = task(2, "c I1 d", attempt=1)
SOUND = [(0, ONE), (2, TWO), (5, ONE)]


def frozen(*tasks, interval_us=10):
    return snapshot([booking(each) for each in tasks], interval_us)


def schedule(rows, tasks=(ONE, TWO), bonus=(), interval_us=10):
    return Schedule(
        INTERVAL,
        interval_us,
        tasks,
        np.array([tasks.index(each) for _, each in rows], np.int32),
        np.array([start for start, _ in rows], np.int64),
        np.array([row in bonus for row in rows], np.bool_),
    )


def broken(schedule, snapshot=None):
    with pytest.raises(BrokenRule) as caught:
        verify(schedule, snapshot or frozen(*schedule.tasks, interval_us=schedule.interval_us))
    return str(caught.value)


def amended(**changes):
    sound = frozen(ONE, TWO)
    return replace(
        sound, agreements={**sound.agreements, 1: replace(sound.agreements[1], **changes)}
    )


def test_a_schedule_at_the_edge_of_every_rule_passes():
    verify(schedule(SOUND), frozen(ONE, TWO))


@pytest.mark.parametrize(
    ("other", "twice"),
    [(TWO, "I1"), (task(2, "b I2 d"), "b"), (task(-1, "I3 I1"), "I1")],
    ids=["resource", "end node", "calibration"],
)
def test_rule_1_double_booking(other, twice):
    message = broken(schedule([(0, ONE), (1, other), (5, ONE)], (ONE, other)))
    assert message == f"rule 1: task {other.id} has an attempt at 1 us that books {twice} twice"


@pytest.mark.parametrize("rows", [[(0, ONE), (5, ONE), (0, TWO)], [(-1, TWO), *SOUND]])
def test_rule_1_cannot_be_dodged_by_disorder(rows):
    assert broken(schedule(rows)).startswith("rule 1")


def test_rule_2_a_short_allocation():
    assert broken(schedule(SOUND[:2])) == "rule 2: task 1 has 1 of 2 minimal attempts"
    assert broken(schedule(SOUND, bonus=[(5, ONE)])).startswith("rule 2: task 1 has 1 of 2")


def test_rule_2_a_missing_task():
    missing = broken(schedule([(2, TWO)], (TWO,)), frozen(ONE, TWO))
    assert missing == "rule 2: task 1 is missing from the schedule"


def test_rule_2_nothing_without_an_agreement():
    assert "rule 2: task 2 is scheduled without" in broken(schedule(SOUND), frozen(ONE))
    later = replace(TWO, first_interval=INTERVAL + 1)
    assert "rule 2: task 2" in broken(schedule([(0, later)], (later,)))
    relock = task(-1, "I1")
    unnamed = replace(frozen(relock), calibrations={})
    assert "rule 2: task -1" in broken(schedule([(0, relock)], (relock,)), unnamed)
    assert "rule 2: task 2" in broken(schedule([(0, TWO)], (TWO, TWO)))


@pytest.mark.parametrize("change", [{"path": ("c", "d")}, {"allocation": 0}, {"attempt_us": 0}])
def test_rule_2_the_task_is_the_agreed_one(change):
    other = replace(TWO, **change)
    assert broken(schedule([(0, other)], (other,)), frozen(TWO)).startswith("rule 2")


def test_rule_2_the_path_is_the_agreed_one():
    agreed = agreement(ONE, 10)
    for wrong in (
        amended(route=replace(agreed.route, path=("a", "I2", "b"))),
        amended(demand=replace(agreed.demand, destination="z")),
    ):
        assert broken(schedule(SOUND), wrong).startswith("rule 2: task 1 does not book the path")


@pytest.mark.parametrize(
    "change",
    [
        {"interval": INTERVAL + 1},
        {"task": np.array([0, 2, 0])},
        {"task": np.array([0, -1, 0])},
        {"bonus": np.zeros(2, bool)},
    ],
)
def test_rule_2_a_malformed_schedule(change):
    assert broken(replace(schedule(SOUND), **change)).startswith("rule 2")


def test_rule_3_attempts_too_close():
    assert broken(schedule([(0, ONE), (2, TWO), (4, ONE)])) == (
        "rule 3: task 1 has an attempt at 4 us that is not 3 us clear of the one before"
    )


def test_rule_3_case_a_too_close_to_the_end():
    crowded = task(1, "a I1 b", attempt=1, minsep=3, allocation=3)
    message = broken(schedule([(0, crowded), (4, crowded), (8, crowded)], (crowded,)))
    assert (
        message
        == "rule 3: task 1 has an attempt at 8 us that is not 3 us clear of the interval's end"
    )
    assert broken(schedule([*SOUND, (10, TWO)])).startswith("rule 3")


def test_rule_3_the_minsep_is_the_demands():
    stricter = replace(agreement(ONE, 10).demand, minsep_us=4)
    assert broken(schedule(SOUND), amended(demand=stricter)).startswith("rule 3")


def test_rule_4_case_b_the_interval_of_the_expiry_does_not_count():
    interval_us, expiry_us = 10 * SECOND_US, 92_500_000

    def arguments(last_interval):
        sized = replace(task(1, "a I1 b", SECOND_US, SECOND_US, 4), last_interval=last_interval)
        agreed = agreement(sized, interval_us)
        agreed = replace(agreed, demand=replace(agreed.demand, expiry_us=expiry_us))
        rows = [(2 * k * SECOND_US, sized) for k in range(4)]
        return (
            schedule(rows, (sized,), interval_us=interval_us),
            replace(frozen(sized, interval_us=interval_us), agreements={1: agreed}),
        )

    verify(*arguments(last_whole_interval(expiry_us, interval_us)))
    assert broken(*arguments(9)).startswith("rule 4: task 1 counts on an interval")


@pytest.mark.parametrize("seed", range(20))
def test_rule_4_is_the_binomial_tail_over_the_covered_intervals(seed):
    rng = random.Random(seed)
    terms = {"instances": rng.randint(1, 14), "probability": rng.uniform(0.2, 0.99)}
    miss = binom.cdf(terms["instances"] - 1, 2 * 7, terms["probability"])
    verify(schedule(SOUND), amended(**terms, service_error=miss * 1.000001))
    assert broken(schedule(SOUND), amended(**terms, service_error=miss * 0.999999))[:6] == "rule 4"


@pytest.mark.parametrize(
    "change",
    [{"instances": 15, "probability": 1.0}, {"instances": 99}]
    + [{"probability": value} for value in (0.0, 1.5, float("nan"))],
)
def test_rule_4_impossible_terms(change):
    assert broken(schedule(SOUND), amended(**change)).startswith("rule 4")


@pytest.mark.parametrize("seen", range(3))
@pytest.mark.parametrize(
    "rows",
    [
        [(0, ONE), (1, TWO), (5, ONE)],
        [(0, ONE), (5, ONE), (2, TWO)],
        [(0, ONE), (2, TWO), (4, ONE)],
        SOUND[:2],
    ],
)
def test_a_growing_schedule_is_judged_as_the_whole_is(rows, seen):
    verifier = Verifier(frozen(ONE, TWO), (ONE, TWO))
    walk = verifier.new_walk()
    with pytest.raises(BrokenRule) as caught:
        verifier.follow(walk, schedule(rows[:seen]))
        verifier.check(schedule(rows), walk)
    assert str(caught.value) == broken(schedule(rows))


def test_both_phases_are_verified(monkeypatch):
    with pytest.raises(BrokenRule, match="rule 1"):
        jobs.minimal_schedule(
            ScheduleJob(snapshot([booking(ONE, 0, 5), booking(TWO, 1)], 10), False, 99, {})
        )
    faulty = ScheduleResult(schedule([*SOUND, (6, TWO)], bonus=[(6, TWO)]), {})
    monkeypatch.setattr(jobs, "add_bonus", lambda *_: faulty)
    with pytest.raises(BrokenRule, match="rule 1"):
        compute(snapshot([booking(ONE, 0, 5), booking(TWO, 2)], 10))


def test_the_error_survives_the_trip_from_a_worker():
    error = pickle.loads(pickle.dumps(BrokenRule(3, None, "too close")))
    assert (error.rule, error.message) == (3, "too close")


def on_channel(task, number):
    return replace(task, channels=((0,), (number,), (0,)))


def side_by_side(one, other, channels=3):
    rows = [(0, one), (1, other), (5, one)]
    return schedule(rows, (one, other)), replace(frozen(one, other), channels={"I1": channels})


def test_attempts_on_different_channels_may_overlap():
    verify(*side_by_side(on_channel(ONE, 2), on_channel(TWO, 1)))


@pytest.mark.parametrize("other", [on_channel(TWO, 2), task(-1, "I1")], ids=["task", "calibration"])
def test_rule_1_a_channel_that_is_booked_twice(other):
    assert "books channel 2 of I1 twice" in broken(*side_by_side(on_channel(ONE, 2), other))


def test_rule_1_a_channel_that_is_not_in_use():
    assert "channel 2 of I1, which is not" in broken(*side_by_side(on_channel(ONE, 2), TWO, 2))


def as_a_stream(**terms):
    sound = frozen(ONE, TWO).agreements[1]
    fast = replace(sound.route, rate_hz=1e6, setup_us=0)
    return amended(demand=replace(sound.demand, stream=True, **terms), route=fast)


@pytest.mark.parametrize("is_stream", [True, False])
@pytest.mark.parametrize("row", [0, 3], ids=["minimal", "bonus"])
def test_only_a_streams_bonus_attempts_may_have_another_length(is_stream, row):
    rows = [*SOUND, (10, ONE)]
    made = schedule(rows, bonus=rows[3:], interval_us=20)
    made = replace(made, length_us=np.where(np.arange(4) == row, 1, made.lengths_us()))
    agreements = (as_a_stream() if is_stream else frozen(ONE, TWO)).agreements
    agreements = {
        id: replace(each, demand=replace(each.demand, expiry_us=10**6))
        for id, each in agreements.items()
    }
    owed = replace(frozen(ONE, TWO, interval_us=20), agreements=agreements)
    if is_stream and row == 3:
        verify(made, owed)
        longer = replace(made, length_us=np.array([2, 1, 2, 8]))
        assert "clear of the interval's end" in broken(longer, owed)
    else:
        assert "does not last its 2 us" in broken(made, owed)


def test_rule_4_a_stream_whose_attempts_cannot_make_its_pairs():
    verify(schedule(SOUND), as_a_stream())
    assert "rule 4" in broken(schedule(SOUND), as_a_stream(pairs=20))


def test_rule_4_a_share_that_has_less_than_its_part():
    verify(schedule(SOUND), as_a_stream(share=0.4))
    assert "less than its share" in broken(schedule(SOUND), as_a_stream(share=0.41))
